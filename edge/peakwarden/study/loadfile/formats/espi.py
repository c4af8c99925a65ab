"""Green Button XML (NAESB ESPI), which North American grid companies hand out."""

import re
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from peakwarden.study.loadfile.formats.atom import Resource, resources
from peakwarden.study.loadfile.formats.series import Row, series_cells
from peakwarden.study.loadfile.problems import NoLoad, Unreadable, quote
from peakwarden.wording.counts import counted

_KINDS = {"UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "IntervalReading"}
_UNITS = {"72": "Wh", "38": "W", "73": "varh", "63": "var", "": ""}
_DIRECTIONS = {
    "1": "import", "2": "lagging", "3": "leading", "4": "net", "15": "import lagging",
    "16": "leading", "17": "leading", "18": "leading", "19": "export", "20": "both ways",
}  # fmt: skip
_REGISTERS = ("1", "2", "3", "9")  # of accumulationBehaviour
_ELECTRICITY = ("0", "1", "2", "26")
_MAX_SECONDS = 7e9


def is_espi(head: str) -> bool:
    marks = r"naesb\.org/espi|<(?:\w+:)?(?:UsagePoint|IntervalBlock)\b"
    return head.startswith("<") and bool(re.search(marks, head))


def espi_rows(text: str, max_tags: int, notes: list[str]) -> Iterator[Row]:
    notes.append("Green Button XML.")
    feed = _Feed(resources(text, _KINDS, max_tags))
    kept = other = 0
    for block, readings in feed.blocks.items():
        point, kind = feed.parent(block, "UsagePoint"), feed.reading_type(block, notes)
        unit = _UNITS.get(kind.fields.get("uom", ""))
        if unit == "":
            unit = block.fields.get("unitOfMeasure", "")
        is_electric = not point or point.fields.get("kind", "0") == "0"
        if unit is None or not is_electric or kind.fields.get("commodity", "0") not in _ELECTRICITY:
            other += len(readings)
            continue
        meter = _address(point).rpartition("/")[2] if point else ""
        direction = _DIRECTIONS.get(kind.fields.get("flowDirection", ""), "")
        direction += " register" * (kind.fields.get("accumulationBehaviour") in _REGISTERS)
        scale = 10 ** (_number(kind, "powerOfTenMultiplier", -12, 12) or 0)
        usual = _number(kind, "intervalLength", 0, _MAX_SECONDS)
        following = _number(block, "start", 0, _MAX_SECONDS)
        for reading in readings:
            # A reading without its own times follows the one before.
            seconds = _number(reading, "start", 0, _MAX_SECONDS) or following
            length = _number(reading, "duration", 0, _MAX_SECONDS) or usual
            if not seconds or seconds > _MAX_SECONDS:
                raise Unreadable("the reading has no start", f"line {reading.line}")
            following = length and seconds + length
            start = datetime.fromtimestamp(seconds, UTC)
            end = start + timedelta(seconds=length) if length else None
            value = _number(reading, "value", -1e18, 1e18)
            value = value and value * scale
            yield reading.line, series_cells(start, end, meter, direction, unit, value)
        kept += len(readings)
    if not kept:
        raise NoLoad("the Green Button file holds no interval readings of electricity")
    if other:
        notes.append(f"Left out {counted(other, 'reading')} of gas, water or another quantity.")


class _Feed:
    """Ties resources together by their links or, where those fail, by their order."""

    def __init__(self, found: list[Resource]) -> None:
        self.blocks: dict[Resource, list[Resource]] = {}
        self._of_kind: dict[str, list[Resource]] = defaultdict(list)
        self._linked: dict[tuple[str, str], list[Resource]] = defaultdict(list)
        self._before: dict[Resource, dict[str, Resource]] = {}
        self._types: dict[Resource | None, Resource] = {}
        latest: dict[str, Resource] = {}
        for resource in found:
            if resource.kind == "IntervalReading":
                block = latest.setdefault("IntervalBlock", resource)
                self.blocks.setdefault(block, []).append(resource)
                continue
            self._before[resource] = dict(latest)
            latest[resource.kind] = resource
            self._of_kind[resource.kind].append(resource)
            for address in {_address(resource), *resource.links.get("related", ())} - {""}:
                self._linked[resource.kind, _tail(address)].append(resource)

    def parent(self, block: Resource, kind: str) -> Resource | None:
        """The one that names the block's address, or the longest beginning of it."""
        for address in (_address(block), *block.links.get("up", ())):
            steps = _tail(address).split("/")[:20]
            for length in range(len(steps), 0, -1):
                if len(linked := self._linked[kind, "/".join(steps[:length])]) == 1:
                    return linked[0]
        return self._before.get(block, {}).get(kind)

    def reading_type(self, block: Resource, notes: list[str]) -> Resource:
        reading = self.parent(block, "MeterReading")
        if reading not in self._types:
            self._types[reading] = self._type_of(reading, block, notes)
        return self._types[reading]

    def _type_of(self, reading: Resource | None, block: Resource, notes: list[str]) -> Resource:
        types, readings = self._of_kind["ReadingType"], self._of_kind["MeterReading"]
        related = reading.links.get("related", ()) if reading else ()
        linked = [kind for link in related for kind in self._linked["ReadingType", _tail(link)]]
        fitting = linked or types or [Resource("ReadingType", block.line, {})]
        if all(kind.fields == fitting[0].fields for kind in fitting):
            return fitting[0]
        if reading and len(types) == len(readings):
            notes.append("No link ties values to their ReadingType, so they were paired in order.")
            return types[readings.index(reading)]
        cause = "no link says which ReadingType gives the unit and direction of these values"
        raise Unreadable(cause, f"line {block.line}")


def _address(resource: Resource) -> str:
    return resource.links.get("self", [""])[0]


def _tail(address: str) -> str:
    """One file may give the same address both with and without its server."""
    return address.rpartition("/resource/")[2].lstrip("/")


def _number(resource: Resource, name: str, low: float, high: float) -> float | None:
    if name not in resource.fields:
        return None
    text = resource.fields[name]
    if not re.fullmatch(r"[-+]?\d*\.?\d+(?:[Ee][-+]?\d+)?", text[:40]) or not (
        low <= float(text[:40]) <= high
    ):
        raise Unreadable(f"{quote(text)} is not a possible <{name}>", f"line {resource.line}")
    return float(text[:40])
