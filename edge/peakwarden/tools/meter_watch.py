"""Reads and checks messages as the service would, for `listen` and `doctor`."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from paho.mqtt.client import topic_matches_sub

from peakwarden.config.schema.site import Site
from peakwarden.io.meters.mqtt import MqttMeters
from peakwarden.io.meters.payload import PayloadRefused
from peakwarden.metering.group import MeterGroup
from peakwarden.metering.ledger import Ledger
from peakwarden.metering.witnesses import Context
from peakwarden.model.cycle import Alarm
from peakwarden.model.readings import Reading, ReadingStatus
from peakwarden.tariff.intervals import Intervals

CheckStatus = Literal["ok", "warn", "fail"]
_MAX_SHOWN_A_SECOND = 5
_SLOW_SECONDS = 75.0
# What the ledger needs to compare a power with its register.
_ENOUGH_READINGS, _ENOUGH_SECONDS = 13, 15.0
_LEAST_EXPORT = 0.02  # of the usual load
_ACCEPTED = (
    ReadingStatus.COUNTED,
    ReadingStatus.FIRST,
    ReadingStatus.REBOOTED,
    ReadingStatus.REBASED,
    ReadingStatus.RETURNED,
)


class ReadingReport(NamedTuple):
    meter_id: str
    words: str
    ok: bool


@dataclass(frozen=True, slots=True)
class MeterSummary:
    readings: int
    not_used: int
    every_seconds: float | None
    power_kw: float | None
    advice: str | None
    verdict: CheckStatus
    alarms: list[str]


@dataclass(slots=True)
class _Seen:
    readings: int = 0
    not_used: int = 0
    first: float = math.inf
    last: float = -math.inf
    arrivals: int = 0
    """Its readings, believed or not."""
    counts: int = 0
    total_kwh: float | None = None
    power_kw: float | None = None
    highest_kw: float = -math.inf
    is_doubted: bool = False
    refusal: PayloadRefused | None = None
    alarms: set[str] = field(default_factory=set)

    def note(self, reading: Reading, status: ReadingStatus) -> None:
        self.first, self.last = min(self.first, reading.time), max(self.last, reading.time)
        self.arrivals += 1
        if reading.total_kwh is not None:
            self.counts += reading.total_kwh != self.total_kwh or self.power_kw is None
            self.total_kwh, self.is_doubted = reading.total_kwh, status is ReadingStatus.DOUBTED
        if reading.power_kw is not None:
            self.power_kw = reading.power_kw
            self.highest_kw = max(self.highest_kw, reading.power_kw)
        self.readings += status in _ACCEPTED
        self.not_used += status not in _ACCEPTED

    @property
    def is_enough(self) -> bool:
        has_enough = (self.counts or self.arrivals) >= _ENOUGH_READINGS
        return has_enough and self.last - self.first >= _ENOUGH_SECONDS and not self.is_doubted

    @property
    def every_seconds(self) -> float | None:
        return (self.last - self.first) / (self.arrivals - 1) if self.arrivals > 1 else None


class MeterWatch:
    def __init__(self, site: Site, now: float) -> None:
        self._site = site
        self._started = now
        self._reader, self._ledger = MqttMeters(site), Ledger(site, quick=True)
        self._bounds = MeterGroup(site, Intervals.of(site)).tracks
        self._seen = {meter_id: _Seen() for meter_id in site.meters}
        self._second = 0
        self._shown: Counter[str] = Counter()

    @property
    def awaited(self) -> set[str]:
        """The meters that have not yet sent enough to be judged."""
        return {meter_id for meter_id, seen in self._seen.items() if not seen.is_enough}

    def max_kw(self, meter_id: str) -> float:
        return self._bounds[meter_id].max_kw

    def topics_with(self, filters: Sequence[str]) -> list[str]:
        """The filters and what they leave out; a broker may send a copy for each that matches."""
        topics = self._reader.topics
        return [*filters, *(t for t in topics if not any(topic_matches_sub(f, t) for f in filters))]

    def on_message(
        self, topic: str, payload: bytes, retained: bool, time: float
    ) -> list[ReadingReport] | None:
        """None if the topic exceeds the display rate. Every message is still counted."""
        results = self._reader.explain(topic, payload, retained, time)
        reports = [self._record(meter_id, result, time) for meter_id, result in results]
        if int(time) != self._second:
            self._second, self._shown = int(time), Counter()
        self._shown[topic] += 1
        if self._shown[topic] > _MAX_SHOWN_A_SECOND:
            return None
        return reports + [new for meter_id, _ in results for new in self._news(meter_id, time)]

    def on_reading(self, meter_id: str, reading: Reading) -> list[ReadingReport]:
        return [self._record(meter_id, reading, reading.time), *self._news(meter_id, reading.time)]

    def _record(
        self, meter_id: str, result: Reading | PayloadRefused | None, time: float
    ) -> ReadingReport:
        seen = self._seen[meter_id]
        if result is None:
            return ReadingReport(meter_id, "no reading in this message alone", True)
        if isinstance(result, PayloadRefused):
            seen.not_used, seen.refusal = seen.not_used + 1, result
            return ReadingReport(meter_id, f"dropped: {result}", False)
        status = self._ledger.add(meter_id, result)
        if result.online is not None:
            return ReadingReport(meter_id, "online" if result.online else "offline", result.online)
        seen.note(result, status)
        words, power_kw = describe(result), self._ledger.power_kw(meter_id, time)
        if status in _ACCEPTED and result.power_kw is None and power_kw is not None:
            words += f", which makes {power_kw:,.1f} kW"
        if status is not ReadingStatus.COUNTED:
            words += f" ({status})"
        return ReadingReport(meter_id, words, status in _ACCEPTED)

    def _alarms(self, meter_id: str, now: float) -> list[Alarm]:
        return [alarm for alarm in self._ledger.alarms(now) if alarm.key.endswith(f":{meter_id}")]

    def _news(self, meter_id: str, now: float) -> list[ReadingReport]:
        seen, alarms = self._seen[meter_id], self._alarms(meter_id, now)
        new = [alarm for alarm in alarms if alarm.key not in seen.alarms]
        seen.alarms = {alarm.key for alarm in alarms}
        return [ReadingReport(meter_id, f"alarm {one.key}: {one.message}", False) for one in new]

    def summaries(self, now: float) -> dict[str, MeterSummary]:
        summaries = {}
        for meter_id, seen in self._seen.items():
            verdict, advice = next(self._problems(meter_id, now), ("ok", None))
            summaries[meter_id] = MeterSummary(
                seen.readings,
                seen.not_used,
                seen.every_seconds,
                self._ledger.power_kw(meter_id, now),
                advice,
                verdict,
                [alarm.key for alarm in self._alarms(meter_id, now)],
            )
        return summaries

    def values(self, meter_id: str, now: float) -> str:
        """Its latest count and power, in words."""
        seen = self._seen[meter_id]
        kw = seen.power_kw
        if kw is None:
            kw = self._ledger.power_kw(meter_id, now) or None
        values = ((seen.total_kwh, "kWh"), (kw, "kW"))
        return " and ".join(f"{value:,.2f} {unit}" for value, unit in values if value is not None)

    def _problems(self, meter_id: str, now: float) -> Iterator[tuple[CheckStatus, str | None]]:
        """The worst first. A short watch ends before some alarms would, so it adds their signs."""
        meter, seen = self._site.meters[meter_id], self._seen[meter_id]
        max_kw = self.max_kw(meter_id)
        keys = "`pulses_per_kwh`" if meter.pulses_per_kwh else "`unit`"
        advice = f"Check its {keys} and `scale`, or raise its `max_kw`"
        faster = ": send it `TelePeriod 10`" if meter.format.startswith("tasmota") else ""
        if not seen.arrivals:
            yield self._silence(meter_id, now)
        if abs(kw := seen.power_kw or 0.0) > max_kw:
            yield "fail", f"it shows {kw:,.0f} kW, which is more than {max_kw:g} kW. {advice}"
        if alarms := self._alarms(meter_id, now):
            yield "fail", ". ".join(alarm.message for alarm in alarms)
        if seen.is_doubted:
            yield (
                "fail",
                f"its count falls or leaps, and at most {max_kw:g} kW is believed. {advice}",
            )
        yield from self._export(meter_id, now)
        if meter.quiet_at_zero or meter.on_change:
            return
        if (seen.every_seconds or 0.0) > _SLOW_SECONDS:
            advice = f"Make it once a minute or faster{faster}"
            yield "warn", f"it reports too seldom for good control. {advice}"
        if seen.power_kw is None and seen.readings < 2:
            advice = f"Wait longer, or let it report more often{faster}"
            yield "warn", f"only one count came, so its power is unknown. {advice}"

    def _export(self, meter_id: str, now: float) -> Iterator[tuple[CheckStatus, str]]:
        meter, seen = self._site.meters[meter_id], self._seen[meter_id]
        context = Context(meter, self._bounds[meter_id].usual_kw, self._site.zone, 1.0)
        only_exports = -math.inf < seen.highest_kw < -_LEAST_EXPORT * context.usual_kw
        if not only_exports or meter.subtract or meter.exports == "any_time":
            return
        shows = f"it shows {-seen.highest_kw:,.1f} kW of export or more"
        if meter.exports == "never" or (context.measures_site and context.is_night(now)):
            advice = 'Turn its clamps round, or set exports = "any_time" if the export is real'
            yield "fail", f"{shows}, when the site generates nothing. {advice}"
        elif meter.exports is None:
            advice = "its clamps face the wrong way. If it is solar"
            yield "warn", f'{shows}. If nothing generates there, {advice}, set exports = "by_day"'

    def _silence(self, meter_id: str, now: float) -> tuple[CheckStatus, str]:
        meter, refusal = self._site.meters[meter_id], self._seen[meter_id].refusal
        if not self._site.mqtt.enabled and meter.topic:
            return "fail", "it needs a broker, but [mqtt] has enabled = false"
        if refusal and refusal.reason != "retained":
            return "fail", f"its messages give no reading: {refusal}. Check `format` and `topic`"
        received = "only a retained message, of unknown age," if refusal else "no reading"
        advice = (
            "Check that it is on, and what its login may publish; "
            "`peakwarden listen --topic '#'` shows every topic"
        )
        if may_be_quiet := meter.quiet_at_zero or meter.on_change:
            advice = "It may be quiet, so try again while the load runs and changes"
        elif meter.format.startswith("tasmota"):
            advice += ". Tasmota reports every 300 s until it is given `TelePeriod 10`"
        message = f"{received} came on {meter.topic} in {now - self._started:.0f} s. {advice}"
        return "warn" if may_be_quiet else "fail", message


def describe(reading: Reading) -> str:
    values = (
        (reading.total_kwh, "kWh"),
        (reading.export_kwh, "kWh out"),
        (reading.power_kw, "kW"),
        (reading.reactive_kvar, "kvar"),
    )
    return ", ".join(f"{value:,.3f} {unit}" for value, unit in values if value is not None)
