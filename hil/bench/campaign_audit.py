"""What must hold after an episode of the fault campaign."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise

import numpy as np

from hil.audit import broken_rules
from peakwarden.study.outcome import stops_of

_LEASE_GRACE_SECONDS = 31
_LEAST_OVERRUN_KW = 0.05


@dataclass
class Result:
    days: int = 0
    counts: Counter = field(default_factory=Counter)
    problems: list = field(default_factory=list)
    worst_ledger_error_kwh: float = 0.0
    overruns: list = field(default_factory=list)
    """Each one's kW, the faults that touched its interval, and where it was."""

    @property
    def worst_overrun_kw(self):
        return max((kw for kw, *_ in self.overruns), default=0.0)

    def add(self, other):
        self.days += other.days
        self.counts += other.counts
        self.problems += other.problems
        self.overruns += other.overruns
        self.worst_ledger_error_kwh = max(self.worst_ledger_error_kwh, other.worst_ledger_error_kwh)


def check_rules(episode):
    """An outage must release a load, so a stop that one ends may be short. All else holds."""
    rig, counts = episode.rig, episode.result.counts
    site = rig.factory.site
    for key, device in site.devices.items():
        stops, has_lease = rig.factory.stops[key], key in rig.factory.relays
        for (_, end), (start, _) in pairwise(stops):
            if start - end < device.on_minutes * 60 - 1:
                episode.problem(f"{key} ran for only {start - end:.0f} s", end)
        for stop in stops:
            start, end = stop
            outage = min((time for time in episode.outages if start <= time <= end), default=None)
            grace = _LEASE_GRACE_SECONDS if has_lease and outage else 1
            # A pin stays as it is until a service that has crashed is back.
            grace += sum(
                b - a for fault, a, b in episode.spans if fault == "crash" and a <= end <= b
            )
            if end - start > device.stops[-1].off * 60 + grace:
                episode.problem(f"{key} was left off for {end - start:.0f} s", start)
            elif end - start < device.stops[0].off * 60 - 1 and end < episode.end:
                if outage:
                    counts["stops ended early by an outage"] += 1
                else:
                    episode.problem(f"{key} was stopped for only {end - start:.0f} s", start)
            if has_lease and outage:  # the rest of its lease could not be called off
                stop[1] = outage
    off = rig.off_minutes()
    any_shorter = {
        key: type(d)
        .model_validate(
            d.model_dump(by_alias=True, exclude_unset=True, exclude={"min_energy"})
            | {"off_minutes": (1, d.off_minutes[1])}
        )
        .model_copy(update={"min_energy": d.min_energy})
        for key, d in site.devices.items()
    }
    lenient = site.model_copy(update={"devices": any_shorter})
    episode.result.problems += broken_rules(lenient, rig.start_time, off)
    for column, device in enumerate(site.devices.values()):
        counts["stops"] += len(stops_of(device, off[:, column]))


def check_intervals(episode, stored, events):
    rig, result = episode.rig, episode.result
    limit, kwh = rig.factory.site.limit, np.array(episode.minute_kwh)
    step = limit.interval_minutes
    told = {"overrun": set(), "limit_unsure": set()}
    for event in events:
        if event.kind in (*told, "overrun_withdrawn"):
            start = datetime.fromisoformat(f"{event.subject}Z").timestamp()
            told["overrun"].discard(start) if event.kind not in told else told[event.kind].add(
                start
            )
    for number, over_kw in enumerate(np.diff(kwh[::step]) * 60 / step - limit.kw):
        start = rig.start_time + number * step * 60
        faults = {
            f for f, first, last in episode.spans if first < start + step * 60 and last > start
        }
        if "interval changed" in faults:
            continue  # another length was in force
        result.counts["intervals"] += 1
        if over_kw > _LEAST_OVERRUN_KW:
            result.overruns.append((float(over_kw), sorted(faults), f"minute {number * step}"))
            how = next((kind for kind, starts in told.items() if start in starts), None)
            result.counts["overruns"] += 1
            result.counts[f"overruns told by {how}"] += 1
            if not how:
                episode.problem(f"an overrun of {over_kw:.2f} kW was not told: {faults}", start)
        elif over_kw < 0:
            for kind, starts in told.items():
                result.counts[f"held, but told by {kind}"] += start in starts
    for record in stored:
        minutes = (record.end - record.start) // 60
        highest_kw = (kwh[minutes:] - kwh[:-minutes]).max() * 60 / minutes
        result.counts["trusted intervals"] += record.trusted
        if record.trusted and record.mean_kw > highest_kw * 1.02:
            result.problems.append(f"a false peak of {record.mean_kw:.1f} kW: {record}")
