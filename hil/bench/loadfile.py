"""Time and memory of reading a load file, for one year of minute values and for ten.

python -m hil.bench.loadfile [DAYS]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# A process for each file, so that the highest memory use is that file's own.
_MEASURE = """
import sys, time
from pathlib import Path
from peakwarden.study.loadfile import read_load

def megabytes():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024

before, started = megabytes(), time.process_time()
steps = len(read_load(Path(sys.argv[1])).load.kw)
print(steps, time.process_time() - started, megabytes() - before)
"""
_SHAPES = {
    "plain": ("time,kw", "{day}T{clock}:00Z,{value:.2f}"),
    "export": ("Meter;Date;Time;Verbrauch;Unit;Status", "M1;{day};{clock};{value:.3f};kWh;Read"),
}


def _write(path: Path, header: str, row: str, days: int) -> None:
    random = np.random.default_rng(0)
    clocks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    with path.open("w") as file:
        print(header, file=file)
        for day in map(str, np.datetime64("2015-01-01") + np.arange(days)):
            for clock, value in zip(clocks, random.uniform(0, 300, 1440).tolist(), strict=True):
                print(row.format(day=day, clock=clock, value=value), file=file)


def main(days: int) -> None:
    print("shape        rows  file MB  CPU s  memory MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "load.csv")
        for shape, (header, row) in _SHAPES.items():
            for length in (days, 10 * days):
                _write(path, header, row, length)
                output = subprocess.check_output([sys.executable, "-c", _MEASURE, path], text=True)
                steps, seconds, memory = map(float, output.split())
                size = path.stat().st_size / 1e6
                print(f"{shape:7}{steps:10,.0f}{size:9.0f}{seconds:7.2f}{memory:11.0f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 365)
