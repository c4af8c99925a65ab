"""One service through a simulated year, for its memory: `python -m hil.bench.year`."""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

from hil.factory import DEVICES_KW, MONDAY, make_site
from hil.process import resident_mb
from hil.rig import Rig
from peakwarden.study.example_load import example_load


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    days = parser.parse_args().days
    logging.disable(logging.WARNING)
    weeks_kw = example_load(MONDAY, 28).minute_kw()
    limit_kw = round(weeks_kw.reshape(-1, 15).mean(axis=1).max()) + DEVICES_KW - 12
    with (
        tempfile.TemporaryDirectory() as name,
        Rig(make_site(("kw = 100", f"kw = {limit_kw}")), Path(name), start=MONDAY) as rig,
    ):
        factory = rig.factory
        print("day  resident MB  database MB")
        for day in range(1, days + 1):
            for kw in weeks_kw.reshape(28, 1440)[(day - 1) % 28].tolist():
                rig.run(1, base_kw=kw, tick=60)
                for key in factory.standing - factory.held:
                    factory.restart(key)
            # What the test rig itself remembers must not count.
            factory.forget_levels()
            for stops in factory.stops.values():
                del stops[:-1]
            if day % 30 == 0 or day in (1, days):
                file_mb = rig.store.path.stat().st_size / 2**20
                print(f"{day:3}  {resident_mb(os.getpid()):11.1f}  {file_mb:11.1f}", flush=True)
        rig.kill()
        began = time.process_time()
        rig.start()
        print(f"restoring from that database: {time.process_time() - began:.2f} s of CPU")
        print(f"highest resident size: {resident_mb(os.getpid(), 'VmHWM'):.1f} MB")


if __name__ == "__main__":
    main()
