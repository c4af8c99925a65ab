"""Plays load files to honest meters of every format: `python -m hil.bench.false_alarms FILE...`.

A meter alarm is then a false one. Each load is played alone and under 55 kW of machines.
"""

import random
import sys
from pathlib import Path

from hil.factory import make_site
from hil.meter_models import FIRST_KWH, METERS
from peakwarden.io.inbox import Message
from peakwarden.io.meters.mqtt import MqttMeters
from peakwarden.metering.ledger import Ledger
from peakwarden.study.loadfile import read_load

MODELS = ("pulse", "register", "power", "generic")
MOST_DAYS = 28


def alarms_of(load, model, added_kw, step_seconds, noise):
    minute_kw, chance = (load.minute_kw() + added_kw).tolist(), random.Random(0)
    site = make_site(
        model.edit,
        ("kw = 100", f"kw = {0.9 * max(minute_kw):.0f}"),
        ("min_limit_kw = 50\nmax_limit_kw = 150", ""),
    )
    reader, ledger, kwh, found = MqttMeters(site), Ledger(site), FIRST_KWH, {}
    for second in range(0, 60 * min(len(minute_kw), MOST_DAYS * 1440), step_seconds):
        now, kw = load.start + second, minute_kw[second // 60] * chance.gauss(1, noise)
        for topic, payload in model.payloads(kwh, kw).items():
            for reading in reader.on_message(Message(topic, payload.encode(), False, 0), now):
                ledger.add(*reading)
        kwh += max(kw, 0) * step_seconds / 3600
        if second % 60 == 0:
            ledger.take_finished(now)
            ledger.take_minutes(now)
            found = {
                alarm.key: (second // 60, alarm.message) for alarm in ledger.alarms(now)
            } | found
    return found


def main():
    count = 0
    for path in map(Path, sys.argv[1:]):
        load = read_load(path).load
        for name in MODELS:
            for added_kw, step_seconds, noise in ((0, 60, 0.0), (55, 30, 0.005)):
                for found in alarms_of(load, METERS[name], added_kw, step_seconds, noise).items():
                    print(path.name, name, added_kw, *found)
                    count += 1
    print(f"{count} false alarms")
    sys.exit(bool(count))


if __name__ == "__main__":
    main()
