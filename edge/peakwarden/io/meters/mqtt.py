"""Finds the readings in an MQTT message, and counts the messages that hold none."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from peakwarden.config.schema.meters import Meter
from peakwarden.config.schema.site import Site
from peakwarden.io.inbox import Message
from peakwarden.io.meters.formats import LAYOUTS, Layout, Value
from peakwarden.io.meters.payload import PayloadRefused, decode, find, to_number, to_time
from peakwarden.model.readings import MeterReading, Reading

_ONLINE = {"online": True, "true": True, "1": True, "offline": False, "false": False, "0": False}
_LONGEST_BOOT = 64
_ROUND_SECONDS = 25.0


@dataclass(slots=True)
class _Listener:
    meter_id: str
    meter: Meter
    layout: Layout
    gathered: dict[str, object] = field(default_factory=dict)
    gathered_since: float = 0.0

    def read(self, topic: str, document: object, retained: bool, time: float) -> Reading | None:
        if self.layout.is_status:
            return Reading(time, online=_online(document))
        if retained and not (self.meter.on_change and self.layout.total is None):
            raise PayloadRefused("retained", "a retained message, of unknown age")
        if self.layout.parts and (document := self._gather(topic, document, time)) is None:
            return None
        return _reading(document, self.layout, self.meter, time)

    def _gather(self, topic: str, document: object, time: float) -> dict[str, object] | None:
        """Every part, once the last of a round has come."""
        prefix, parts = f"{self.layout.topic}/", self.layout.parts
        missing = [part for part in parts if part not in self.gathered]
        given_up = self.gathered and abs(time - self.gathered_since) > _ROUND_SECONDS
        if given_up or not self.gathered:
            self.gathered, self.gathered_since = {}, time
        self.gathered[topic.removeprefix(prefix)] = document
        if given_up:
            raise PayloadRefused("no_value", f"nothing came on {prefix}{missing[0]} in its round")
        if len(self.gathered) < len(parts):
            return None
        whole, self.gathered = self.gathered, {}
        return whole


class MqttMeters:
    alarms = ()

    def __init__(self, site: Site, dropped: Counter[str] | None = None) -> None:
        self._listeners: dict[str, list[_Listener]] = {}
        for meter_id, meter in site.with_meters_on("mqtt").meters.items():
            layouts = LAYOUTS[meter.format](meter)
            if meter.status_topic:
                layouts.append(Layout(meter.status_topic, is_status=True))
            for layout in dict.fromkeys(layouts):
                listener = _Listener(meter_id, meter, layout)
                for topic in layout.topics:
                    self._listeners.setdefault(topic, []).append(listener)
        self.topics: Sequence[str] = tuple(self._listeners)
        self.dropped = Counter[str]() if dropped is None else dropped
        """How many messages gave no reading, by reason."""

    def poll(self, now: float) -> list[MeterReading]:
        return []

    def on_message(self, message: Message, now: float) -> list[MeterReading]:
        readings = []
        for meter_id, result in self.explain(message.topic, message.payload, message.retained, now):
            if isinstance(result, PayloadRefused):
                self.dropped[result.reason] += 1
            elif result:
                readings.append((meter_id, result))
        return readings

    def explain(
        self, topic: str, payload: bytes, retained: bool, arrival_time: float
    ) -> list[tuple[str, Reading | PayloadRefused | None]]:
        """For each meter on the topic: its reading, why not, or None if it is other news."""
        listeners = self._listeners.get(topic, ())
        try:
            document = decode(payload) if listeners else None
        except PayloadRefused as refusal:
            return [(listener.meter_id, refusal.with_traceback(None)) for listener in listeners]
        results: list[tuple[str, Reading | PayloadRefused | None]] = []
        for listener in listeners:
            try:
                reading = listener.read(topic, document, retained, arrival_time)
                results.append((listener.meter_id, reading))
            except PayloadRefused as refusal:
                results.append((listener.meter_id, refusal.with_traceback(None)))
        return results


def _online(document: object) -> bool:
    word = document.get("state") if isinstance(document, dict) else document
    if not isinstance(word, str) or word.lower() not in _ONLINE:
        raise PayloadRefused("no_value", "neither online nor offline")
    return _ONLINE[word.lower()]


def _reading(document: object, layout: Layout, meter: Meter, time: float) -> Reading | None:
    roots = (find(document, root) for root in layout.roots)
    body = next((root for root in roots if root is not None), None)
    if layout.mend and isinstance(body, dict):
        body = layout.mend(body)
    scale, total = meter.scale, None if _lumps_channels(body, layout) else layout.total
    total_kwh, power_kw = _sum(body, total, scale), _sum(body, layout.power, scale)
    if total_kwh is None and power_kw is None:
        if layout.shared and isinstance(body, dict):
            return None
        wanted = layout.total or layout.power
        assert wanted
        raise PayloadRefused("no_value", f"holds no {' and '.join(map(_name, wanted.paths))}")
    export_kwh = None if total_kwh is None else _sum(body, layout.export, scale)
    if min(total_kwh or 0.0, export_kwh or 0.0) < 0 and not meter.counts_net:
        raise PayloadRefused("bad_number", "a register cannot be negative")
    if power_kw is not None:
        power_kw -= _sum(body, layout.export_power, scale) or 0.0
    uptime_ms = find(body, layout.uptime_ms) if layout.uptime_ms else None
    has_uptime = isinstance(uptime_ms, float) and 0 <= uptime_ms < 1e13
    return Reading(
        time,
        total_kwh,
        power_kw,
        boot=_boot(find(body, layout.boot)) if layout.boot else None,
        uptime_seconds=to_number(uptime_ms, "uptime") / 1000 if has_uptime else None,
        meter_time=to_time(find(body, layout.time)) if layout.time else None,
        export_kwh=export_kwh,
    )


def _lumps_channels(body: object, layout: Layout) -> bool:
    """Whether one channel is wanted, but only the power is given by channel."""
    if not (layout.total and layout.power and layout.power.index is not None):
        return False
    total, power = find(body, layout.total.paths[0]), find(body, layout.power.paths[0])
    return isinstance(power, list) and not isinstance(total, list)


def _sum(body: object, value: Value | None, scale: float) -> float | None:
    """None unless every part is there: half a sum would look like a counter falling back."""
    if value is None:
        return None
    total = 0.0
    for path in value.paths:
        found = find(body, path)
        parts = found if isinstance(found, list) and value.lists else [found]
        if value.index is not None:
            if found is not None and value.index >= len(parts):
                raise PayloadRefused("no_value", f"{_name(path)} has no channel {value.index + 1}")
            parts = parts[value.index : value.index + 1]
        if not parts or any(part is None for part in parts):
            return None
        total += sum(to_number(part, _name(path)) for part in parts)
    return None if value.zero_is_unknown and not total else total * value.factor * scale


def _boot(value: object) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str | float):
        raise PayloadRefused("bad_number", "`boot` is neither text nor a number")
    text = str(value)
    if len(text) > _LONGEST_BOOT or not text.isascii():
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
    return text


def _name(path: str) -> str:
    return f"`{path}`" if path else "the payload"
