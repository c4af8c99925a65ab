"""All the devices of a site, and the rules that hold between them."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

from peakwarden.config.schema.devices import Kind
from peakwarden.config.schema.site import Site
from peakwarden.control.devices.adjustable import AdjustableLoad
from peakwarden.control.devices.battery import Battery
from peakwarden.control.devices.reasons import Cheaper, ReasonContext, why_this_one
from peakwarden.control.devices.resource import Resource
from peakwarden.control.devices.setpoint_load import SetpointLoad
from peakwarden.control.devices.switched import SwitchedLoad
from peakwarden.model.cycle import DeviceDecision, Phase, Snapshot
from peakwarden.model.offers import DeviceGroup
from peakwarden.wording.phrase import Phrase

RESOURCES: dict[Kind, Callable[[Site, str], Resource]] = {
    "contactor": SwitchedLoad,
    "manual_restart": SwitchedLoad,
    "lamp": SwitchedLoad,
    "adjustable": AdjustableLoad,
    "battery": Battery,
}
_KEPT_RUNNING, _IDLE = Phrase("Kept running on request."), Phrase("Idle on request.")
_NO_RELAY = Phrase("Left alone: its relay does not answer.")
_NO_LINK = Phrase("Left alone: its link does not answer.")


class DeviceSet:
    def __init__(self, site: Site) -> None:
        self.by_id = {key: RESOURCES[d.kind](site, key) for key, d in site.devices.items()}
        self.all = list(self.by_id.values())
        self.cheapest_first = sorted(self.all, key=lambda one: one.points_per_kwh)
        self.switched = [one for one in self.cheapest_first if isinstance(one, SwitchedLoad)]
        self.with_setpoint = [one for one in self.cheapest_first if isinstance(one, SetpointLoad)]
        self.metered_caps: list[Resource] = [
            one for one in self.with_setpoint if one.is_metered and isinstance(one, AdjustableLoad)
        ]
        """Their load is no part of the forecast."""
        places = {key: number for number, key in enumerate(site.devices)}
        self.groups = [DeviceGroup([places[k] for k in g.devices], g.max_off) for g in site.groups]
        self._groups_of = {key: [g for g in site.groups if key in g.devices] for key in places}

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None:
        for one in self.all:
            if one.id in snapshot.keep_running:
                one.note = _IDLE if one.device.kind == "battery" else _KEPT_RUNNING
            elif one.id in snapshot.unreachable and not dry_run:
                one.note = _NO_RELAY if one.device.is_switched else _NO_LINK
            else:
                one.note = ""
            one.advance(seconds, snapshot, dry_run)

    def switch(
        self, wishes: Collection[str], held: Collection[str], dry_run: bool, restarts_at_once: bool
    ) -> float:
        """Stop these and run the others, as far as the rules allow.

        `held` are off at their outputs. Returns the seconds until this must be called again.
        """
        soonest = math.inf
        for one in sorted(self.switched, key=lambda one: not one.is_active):
            wish = one.id in wishes and not (one.note or one.waits)
            if wish or one.guard.phase is not Phase.RUNNING:
                has_room = one.is_active or not wish or self._has_room(one.id, held)
                one.guard.step(
                    wish and has_room, dry_run=dry_run, restarts_at_once=restarts_at_once
                )
                soonest = min(soonest, one.guard.seconds_to_change(wish))
        return soonest

    def explain(self, context: ReasonContext) -> dict[str, DeviceDecision]:
        explained = {one.id: one.explain(context) for one in self.all}
        shedding = {key for key, own in explained.items() if own.sheds or own.phase.in_stop}
        for place, one in enumerate(self.cheapest_first if shedding else ()):
            if one.id in shedding:
                before, cheaper = self.cheapest_first[place - 1], None
                if place:
                    name = before.device.name or before.id
                    sheds = before.id in shedding or explained[before.id].off
                    cheaper = Cheaper(name, sheds, before.can_shed)
                why = why_this_one(context, cheaper, bound=bool(one.note))
                explained[one.id] = replace(explained[one.id], why=why)
        return explained

    def within_groups(
        self, kwh: Iterable[tuple[Resource, float]], seconds: float
    ) -> list[tuple[Resource, float]]:
        """Cuts what the devices could each give to what they can together. The first are served."""
        if not self.groups:
            return list(kwh)
        used: dict[object, float] = {}
        shares = []
        for one, own_kwh in kwh:
            for group in (groups := self._groups_of[one.id]):
                left_seconds = group.max_off * seconds - used.get(group, 0.0)
                own_kwh = min(own_kwh, one.saving_kw * left_seconds / 3600)
            for group in groups if own_kwh > 0 else ():
                used[group] = used.get(group, 0.0) + own_kwh * 3600 / one.saving_kw
            shares.append((one, own_kwh))
        return shares

    def kwh_within(
        self, seconds: float, *, rested: bool = False, without: Collection[Resource] = ()
    ) -> float:
        """The most that they can give together."""
        devices = [one for one in self.all if one not in without]
        each = [(d, d.rested_kwh(seconds) if rested else d.kwh_within(seconds)) for d in devices]
        each.sort(key=lambda pair: -pair[0].saving_kw)
        return sum(kwh for _, kwh in self.within_groups(each, seconds))

    @property
    def wanted_kw(self) -> float:
        return sum(one.wanted_kw for one in self.with_setpoint)

    def _has_room(self, device_id: str, held: Collection[str]) -> bool:
        def is_off(key: str) -> bool:
            one = self.by_id[key]
            return key in held or one.is_active or bool(one.off_share)

        return all(
            sum(is_off(key) for key in group.devices if key != device_id) < group.max_off
            for group in self._groups_of[device_id]
        )
