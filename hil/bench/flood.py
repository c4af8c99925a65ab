"""Floods `peakwarden run` on loopback: `python -m hil.bench.flood`.

Half of the messages are good readings and half junk, all on the meter's own topic. The page is on.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from pathlib import Path

from hil.broker import Mosquitto
from hil.factory import METER_TOPIC, PULSES_PER_KWH
from hil.process import Process

KW = 400
PAGE = ("[web]\nenabled = false", "[web]\nport = 0")
JUNK = [b"", b"\xff\xfe\x00", b"nan", b'{"pulses": NaN}', b'{"pulses": -1}', b"[" * 3000]
JUNK += [b'{"pulses": "many"}', b'{"pulses": 1e999}', b"x" * 20_000, b'{"pulses": 1']


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def send(service, began, rate, seconds, junk=()):
    sent, start = 0, time.monotonic()
    while (now := time.monotonic()) < start + seconds:
        while sent < rate * (now - start):
            pulses = int(KW * (now - began) / 3600 * PULSES_PER_KWH)
            reading = json.dumps({"pulses": pulses, "uptime_ms": round((now - began) * 1000)})
            payload = junk[sent // 2 % len(junk)] if junk and sent % 2 else reading
            service.client.publish(METER_TOPIC, payload)
            sent += 1
        time.sleep(0.005)
    return sent


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=1000, help="messages a second")
    parser.add_argument("--minutes", type=int, default=2)
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(folder := Path(name)) as broker,
        Process(folder, broker.port, PAGE) as service,
    ):
        service.client.subscribe([service.topics.state, service.topics.status])
        service.start()
        began, pid = time.monotonic(), service.child.pid
        while not service.state["shed_kw"]:  # the solver's memory is part of the baseline
            send(service, began, 1, 2)
        first, sizes, cpu, sent = service.state["health"], [], cpu_seconds(pid), 0
        for _ in range(options.minutes * 4):
            sizes.append(service.resident_mb())
            sent += send(service, began, options.rate, 15, JUNK)
        sizes.append(service.resident_mb())
        cpu_share = (cpu_seconds(pid) - cpu) / (options.minutes * 60)
        send(service, began, 1, 6)
        state = service.state
    health = state["health"]
    print(f"sent: {sent}; the service used {cpu_share:.0%} of a core")
    for key in ("messages_received", "messages_dropped", "readings_rejected", "decisions"):
        print(f"{key}: {health[key] - first[key]}")
    print(f"late_decisions: {health['late_decisions']}; power: {state['power_kw']} kW of {KW}")
    print("resident MB, every 15 s:", *(f"{size:.1f}" for size in sizes))
    print("alarms:", [alarm["key"] for alarm in state["alarms"]])
    sys.exit(bool(health["late_decisions"] or max(sizes) - sizes[0] > 5))


if __name__ == "__main__":
    main()
