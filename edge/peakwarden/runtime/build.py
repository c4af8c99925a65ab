"""The one way to build what follows from the site file: at start, reload and recovery."""

import math
from dataclasses import replace

from peakwarden.config.review import require_runnable
from peakwarden.config.schema.site import Site
from peakwarden.control.controller import Controller
from peakwarden.io.meters.charge import ChargeReader
from peakwarden.io.meters.source import sources_of
from peakwarden.io.store.store import LEARNED_MINUTES
from peakwarden.metering.ledger import Ledger
from peakwarden.metering.reactive import ReactivePower
from peakwarden.model.limits import DemandLimit
from peakwarden.model.modes import MODES, Mode
from peakwarden.runtime.checkpoint import SavedState
from peakwarden.runtime.host import Host
from peakwarden.runtime.interval_kvar import IntervalKvar
from peakwarden.runtime.overrides import Overrides
from peakwarden.runtime.overruns import Overruns
from peakwarden.runtime.peaks import Peaks
from peakwarden.runtime.renames import follow_outputs

CONTINUE_SECONDS = 75.0
WITHIN_THE_MINUTE = 59.999
_FIRST_WEEK_ROOM = 5


class Runtime:
    controller: Controller
    peaks: Peaks
    charge: ChargeReader
    decided_at: float | None

    def __init__(
        self, site: Site, saved: SavedState, host: Host, former: "Runtime | None" = None
    ) -> None:
        """Moves no pin and leaves `host` as it is. Raises InputError if the site cannot be run.

        The forecast and the peaks are taken from `former`, as they are slow to read from the store.
        """
        now, since = host.clock.now, saved.seconds_since_decision
        saved = follow_outputs(saved, site, now)
        self.site, self.host, self.decision, self.curve = site, host, saved.decision, saved.curve
        self.overrides = replace(
            saved.overrides or Overrides(site.limit.fixed_kw, site.control.mode)
        )
        self.overrides.fit_to(site)
        require_runnable(site, self.mode)
        self.sources = sources_of(site, host.ports)
        self.reactive = ReactivePower(site)
        self.interval_kvar = IntervalKvar(site, host, self.reactive)
        self.controller = Controller(site, former.controller.forecaster if former else None)
        if not former:
            self.load_history()
        self.size_kw = self.present_size_kw
        self.ledger = Ledger(site, size_kw=self.size_kw)
        if saved.ledger:
            stood_still = since is None and not host.clock.synchronized
            self.ledger.restore(saved.ledger, clock_stood_still=stood_still)
        self.is_released = saved.released if former else not _stops_continue(saved, self.mode)
        """The outputs no longer hold the last decision's stops, although the guards count them."""
        self.decided_at = former.decided_at if former else None
        if since is not None and not former:
            phase = since % 60 if self.is_released else min(since, WITHIN_THE_MINUTE)
            self.decided_at = host.clock.monotonic - phase
        self.charge = ChargeReader(site, host.buses, former.charge if former else None)
        self.has_readings = False
        self.adjusted_at = self.saved_at = -math.inf
        self._departed = saved.departed
        for key, address in site.addresses.items():
            if address in self._departed:
                left_at, timers = self._departed.pop(address)
                self.controller.restore_device(key, timers, now, left_at)
        if saved.controller:
            # Stops that were released stay released: stopping again would cycle the machine.
            self.controller.restore(
                saved.controller, now, host.clock.monotonic, since or 0.0, released=self.is_released
            )
            self.controller.level = (
                former.controller.level if former and site.limit == former.site.limit else None
            )
        books = former.peaks.books if former and former.peaks.books.suit(site) else None
        self.peaks = Peaks(site, host.store, saved.peaks, self.interval_kvar, books)
        self.peaks.set_limit(self.overrides.limit_kw)
        if not books:
            self.peaks.rebuild(now)
        self.overruns = Overruns(site, host, saved.causes)

    @property
    def mode(self) -> Mode:
        return self.overrides.mode_in_force

    def limit_at(self, interval_start: int) -> DemandLimit | None:
        usual = self.peaks.limits.at(interval_start)
        return self.overrides.lower(usual, interval_start, self.site)

    def limit_in_force(self, interval_start: int) -> DemandLimit | None:
        """An automatic limit at the level that has been chosen."""
        limit, level = self.limit_at(interval_start), self.controller.level
        return limit and limit.at_level(level.kw if level else self.controller.forecaster.scale_kw)

    @property
    def present_size_kw(self) -> float | None:
        """By which meters are judged where no limit tells it. A first week may be a quiet one."""
        forecaster = self.controller.forecaster
        if not self.site.limit.is_auto or not forecaster.history:
            return None
        is_known = len(forecaster.history) >= 7 * 1440
        return forecaster.scale_kw if is_known else max(_FIRST_WEEK_ROOM * forecaster.scale_kw, 200)

    def load_history(self) -> None:
        now = self.host.clock.now
        self.controller.remember(self.host.store.learned(now - LEARNED_MINUTES * 60, now))

    def export(self, *, with_ledger: bool = True) -> SavedState:
        host, decided_at = self.host, self.decided_at
        return SavedState(
            clock=host.clock.export(),
            seconds_since_decision=None
            if decided_at is None
            else host.clock.monotonic - decided_at,
            decision=self.decision,
            released=self.is_released,
            ledger=self.ledger.export() if with_ledger else None,
            controller=self.controller.export(),
            overrides=self.overrides,
            alarms=host.alarms.export(),
            peaks=self.peaks.export(),
            stops=list(host.journal.running.values()),
            curve=self.curve,
            announced_devices=sorted(host.announced_devices),
            outputs=self.site.addresses,
            departed=self._departed,
            causes=self.overruns.export(),
        )


def _stops_continue(saved: SavedState, mode: Mode) -> bool:
    since = saved.seconds_since_decision
    if saved.released or not saved.decision or not saved.controller or since is None:
        return False
    allowed = MODES[mode].drives_outputs or not saved.decision.driving
    return allowed and since < CONTINUE_SECONDS
