"""A ledger wired as the service wires it, with a store beside it."""

import json

from pydantic import TypeAdapter

from peakwarden.config.file import parse_site
from peakwarden.io.inbox import Message
from peakwarden.io.meters.mqtt import MqttMeters
from peakwarden.metering.ledger import Ledger
from peakwarden.metering.saved import SavedLedger

SAVED = TypeAdapter(SavedLedger)
NOON = 1_772_452_800  # 2026-03-02 12:00 UTC
HOUR = 3600
PULSE = '[meters.main]\ntopic = "main"\npulses_per_kwh = 100\n'


def site_with(meters=PULSE, *, zone="UTC", minutes=60):
    return parse_site(
        f'[site]\nid = "test"\ntimezone = "{zone}"\n'
        f"[limit]\nkw = 190\ninterval_minutes = {minutes}\n"
        f"[devices.kiln]\nkw = 20\n{meters}"
    )


class Rig:
    def __init__(self, meters=PULSE, **site):
        self.site = site_with(meters, **site)
        self.reader = MqttMeters(self.site)
        self.ledger = Ledger(self.site)
        self.intervals, self.minutes, self.spans = {}, {}, []
        self.saved = None

    def send(self, time, payload, topic="main", retained=False):
        data = json.dumps(payload) if isinstance(payload, dict) else str(payload)
        for meter_id, reading in self.reader.on_message(
            Message(topic, data.encode(), retained, 0), time
        ):
            self.ledger.add(meter_id, reading)

    def count(self, start, counts, every=60, topic="main", **more):
        """Send one count after another, with a cycle after each. Returns the last account."""
        for number, pulses in enumerate(counts):
            if pulses is not None:
                self.send(start + number * every, {"pulses": pulses, **more}, topic)
            usage = self.cycle(start + number * every)
        return usage

    def cycle(self, now):
        usage = self.ledger.usage(now)
        self.spans += filter(None, [self.ledger.take_measured()])
        self.intervals |= {row.start: row for row in self.ledger.take_finished(now)}
        self.minutes |= {row.start: row for row in self.ledger.take_minutes(now)}
        self.saved = json.dumps(
            SAVED.dump_python(self.ledger.export(), mode="json"), allow_nan=False
        )
        return usage

    def restart(self, site=None):
        self.site = site or self.site
        self.reader, self.ledger = MqttMeters(self.site), Ledger(self.site)
        if self.saved:
            self.ledger.restore(SAVED.validate_json(self.saved))

    def step_clock(self, seconds):
        start, end = self.ledger.shift_clock(seconds)
        for rows in (self.intervals, self.minutes):
            for key in [key for key in rows if start <= key < end]:
                del rows[key]

    def alarms(self, now):
        return [alarm.key for alarm in self.ledger.alarms(now)]


def steady(kw, minutes, first=0):
    """The counts of a meter with 100 pulses a kWh, one a minute, both ends included."""
    return [first + round(kw * 100 * minute / 60) for minute in range(minutes + 1)]
