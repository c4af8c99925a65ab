"""One site's running state: readings in, a decision each minute, the store and the outputs out."""

import logging
from dataclasses import replace

from peakwarden.control.controller import Controller
from peakwarden.control.cycle import Account, Alarm, Decision, Phase, Snapshot
from peakwarden.control.ledger import Ledger
from peakwarden.field.clock import Clock
from peakwarden.field.gpio_driver import GpioError, PinFactory
from peakwarden.field.inbox import Message
from peakwarden.field.meters import MeterReader
from peakwarden.field.outputs import Outputs
from peakwarden.field.relays import Publish
from peakwarden.field.store import LEARNED_MINUTES, Changes, Store
from peakwarden.service import checkpoint
from peakwarden.service.alarms import AlarmBoard
from peakwarden.service.journal import Journal
from peakwarden.service.overrides import Overrides
from peakwarden.service.peaks import Peaks
from peakwarden.service.readiness import require_runnable, without_pins
from peakwarden.service.released import released
from peakwarden.service.timing import HARMLESS_STEP_SECONDS, IntervalClock, Schedule
from peakwarden.site.model import Mode, Site
from peakwarden.tariff.ceiling import Ceiling

log = logging.getLogger(__name__)

_LAST_MINUTES_SECONDS = 300
_FIRST_PRUNING_DECISION = 30


class Core:
    def __init__(
        self,
        site: Site,
        clock: Clock,
        store: Store,
        publish: Publish,
        pin_factory: PinFactory | None,
        was_released: bool,
    ) -> None:
        require_runnable(site, site.control.mode)
        self.site, self.store = site, store
        self.clock = IntervalClock(site, clock)
        self.schedule = Schedule(self.clock)
        self.journal = Journal(self.clock, store)
        self.alarms = AlarmBoard(self.journal.note)
        self.peaks = Peaks(site, store)
        self.overrides = Overrides.none(site)
        self.reader, self.ledger = MeterReader(site), Ledger(site)
        self.controller = self._new_controller(site)
        self.decision: Decision | None = None
        self.decided_at: float | None = None
        self.decisions = 0
        self.is_released = False
        """The stops of the last decision have been let go, although the guards count them."""
        self.curve: tuple[int, list[tuple[float, float]]] = (0, [])
        """An interval's start, and the energy used at each of its decisions."""
        self.announced_devices = set(site.devices)
        """Those that may have a retained message on the broker."""
        self.heard_at: dict[str, float] = {}
        self.outputs = Outputs(without_pins(site), publish, pin_factory)
        try:
            self._wire(site, site.control.mode)
            if parts := store.checkpoint():
                checkpoint.restore(self, parts, was_released=was_released)
            self.rebuild_peaks()
        except BaseException:
            self.outputs.close()
            raise

    @property
    def mode(self) -> Mode:
        return self.overrides.mode_in_force

    @property
    def base_limit_kw(self) -> float:
        return self.overrides.limit_kw or self.site.limit.kw

    @property
    def seconds_since_decision(self) -> float | None:
        return None if self.decided_at is None else self.clock.monotonic - self.decided_at

    @property
    def topics(self) -> set[str]:
        sync = [self.site.sync.topic] if self.site.sync.topic else []
        return {*self.reader.topics, *self.outputs.topics, *sync}

    def ceiling(self, interval_start: int) -> Ceiling | None:
        usual = self.peaks.ceilings.at(interval_start)
        return self.overrides.lower(usual, interval_start, self.site.limit.overrun_price)

    def read_clock(self) -> None:
        if step := self.clock.read():
            self.shift_clock(step)
        for monotonic in self.outputs.take_sync_pulses():
            self._sync_pulse(monotonic)

    def shift_clock(self, seconds: float, *, by_pulse: bool = False) -> None:
        now = self.clock.now
        self.ledger.account(now - seconds)  # so that it knows where the former clock had got to
        void_from, void_until = self.ledger.shift_clock(seconds)
        if void_from < void_until:
            self.store.void(void_from, void_until)
            self.journal.void(void_from, void_until)
            self.rebuild_peaks()
        self.overrides.shift_clock(seconds)
        self.journal.shift_clock(seconds)
        if abs(seconds) > HARMLESS_STEP_SECONDS:
            self.peaks.doubt_clock(now - seconds, now - seconds)
            self.peaks.doubt_clock(now, now)
        subject, cause = ("sync", "The sync pulse") if by_pulse else ("step", "The clock")
        self.journal.note("clock", subject, f"{cause} moved the intervals by {seconds:+.0f} s")

    def hear(self, message: Message) -> bool:
        """Whether it was a meter's first reading since the start. One topic can have many uses."""
        topic, payload, retained, monotonic = message
        self.outputs.on_message(topic, payload, retained, monotonic)
        if topic == self.site.sync.topic and not retained:
            self._sync_pulse(monotonic)
        known, offset = len(self.heard_at), self.clock.offset_seconds
        arrival = self.clock.at(monotonic)
        for meter_id, reading in self.reader.read(topic, payload, retained, arrival):
            if offset and reading.meter_time is not None:  # it is stamped by the wall clock
                reading = replace(reading, meter_time=reading.meter_time - offset)
            self.ledger.add(meter_id, reading)
            self.heard_at[meter_id] = monotonic
        return len(self.heard_at) > known

    def account(self) -> Account:
        """The running interval, once the finished ones are booked."""
        now = self.clock.now
        if not self.clock.synchronized:
            self.peaks.doubt_clock(now, now)
        rebuild = False
        for finished in self.ledger.take_finished(now):
            record, takes_back = self.peaks.finish(finished)
            self.journal.add_interval(record)
            rebuild |= takes_back
        if rebuild:
            self.rebuild_peaks()
        self.overrides.expire(now)
        return self.ledger.account(now)

    def decide(self) -> None:
        account, now = self.account(), self.clock.now
        restarted, self.overrides.restarted = self.overrides.restarted, set()
        snapshot = Snapshot(
            time=now,
            account=account,
            span=self.ledger.take_span(),
            ceiling=self.ceiling(account.interval_start),
            next_ceiling=self.ceiling(account.interval_end),
            mode=self.mode,
            restarted=self.outputs.take_restarts() | restarted,
            keep_running=frozenset(self.overrides.keep_running),
            unreachable=self.outputs.unreachable,
        )
        decision = self.decision = self.controller.decide(snapshot)
        self.decided_at, self.is_released = self.clock.monotonic, False
        self.decisions += 1
        self._note(snapshot, decision)
        # Stored first: a process killed in between knows of every stop that it may have begun.
        self.save()
        self.outputs.apply(decision, self.clock.monotonic)
        if self._may_wait(account, decision):
            self.schedule.regain_the_minute()

    def tidy(self) -> None:
        """The slow chores, done when the outputs have been written."""
        self.clock.check_synchronized()
        if self.decisions % 1440 == _FIRST_PRUNING_DECISION:
            needed_from = self.peaks.ceilings.history_start(self.clock.now)
            self.store.prune(self.site.storage.retention_days, needed_from)

    def save(self) -> None:
        minutes = [(m.start, m.kw, m.estimated) for m in self.ledger.take_minutes(self.clock.now)]
        learned = self.controller.take_learned()
        self.store.save(Changes(checkpoint.export(self), minutes, learned))

    def causes_for_alarm(self) -> list[Alarm]:
        if damage := self.store.take_damage():
            self.alarms.notice(damage, self.clock.now)
        return [
            *self.ledger.alarms(self.clock.now),
            *(self.decision.alarms if self.decision else ()),
            *self.outputs.alarms,
            *self.clock.alarms,
            *filter(None, [self.store.alarm]),
        ]

    def rebuild_peaks(self) -> None:
        self.peaks.rebuild(self.site, self.overrides.limit_kw, self.clock.now)

    def strike(self, interval_start: int, struck: bool) -> bool:
        if record := self.store.interval(interval_start):
            self.journal.add_interval(record._replace(struck=struck))
            self.rebuild_peaks()
        return record is not None

    def set_mode(self, mode: Mode) -> None:
        """Raises InputError if the site is not wired for it."""
        require_runnable(self.site, mode)
        self._wire(self.site, mode)
        self.overrides.mode = mode

    def reload(self, site: Site) -> None:
        """After an InputError, nothing has changed."""
        overrides = replace(self.overrides)
        overrides.fit_to(site, self.clock.now)
        require_runnable(site, overrides.mode_in_force)
        self.save()
        reader, ledger, controller = MeterReader(site), Ledger(site), self._new_controller(site)
        reader.dropped = self.reader.dropped
        ledger.restore(self.ledger.export())
        since = min(self.seconds_since_decision or 0.0, checkpoint.WITHIN_THE_MINUTE)
        timers = self.controller.export()
        controller.restore(timers, self.clock.now, None if self.is_released else since)
        self._wire(site, overrides.mode_in_force)
        self.site, self.overrides = site, overrides
        self.reader, self.ledger, self.controller = reader, ledger, controller
        self.announced_devices |= site.devices.keys()
        self.clock.configure(site)
        self.rebuild_peaks()
        self.save()

    def recover(self, *, forget_readings: bool) -> None:
        """After a software error: release all, and go on from the timers as last stored."""
        self.release("Every load is released after a software error.")
        timers = self.store.checkpoint().get("controller")
        self.controller = self._new_controller(self.site)
        if timers:
            self.controller.restore(timers, self.clock.now, None)
        if forget_readings:
            self.ledger = Ledger(self.site)

    def release(self, why: str, clock: Clock | None = None) -> None:
        """Given a clock to sleep on, restarts are staggered."""
        self.outputs.release(clock.sleep if clock else None)
        if self.decision:
            self.decision = released(self.decision, self.site, self.clock.now, why)
        self.is_released = True
        self.journal.end_stops(why)

    def _new_controller(self, site: Site) -> Controller:
        controller, now = Controller(site), self.clock.now
        controller.remember(self.store.learned(now - LEARNED_MINUTES * 60, now))
        return controller

    def _wire(self, site: Site, mode: Mode) -> None:
        # Claiming a pin also makes it idle, whatever a killed process has left it at.
        try:
            self.outputs.reconfigure(site)
        except GpioError as error:
            if mode == "control" or (self.decision and self.decision.driving):
                raise
            log.warning("Going on without pins. %s", error)
            self.outputs.reconfigure(without_pins(site))

    def _sync_pulse(self, monotonic: float) -> None:
        if step := self.clock.pulse(monotonic):
            self.shift_clock(step, by_pulse=True)

    def _note(self, snapshot: Snapshot, decision: Decision) -> None:
        start, ceiling = snapshot.account.interval_start, snapshot.ceiling
        shed_kw = decision.shed_kw * decision.kept_share if decision.driving else 0.0
        self.peaks.note_minute(start, ceiling.limit_kw if ceiling else None, shed_kw)
        self.journal.follow(decision)
        seconds = round(decision.time - start, 1)
        points = [p for p in self.curve[1] if p[0] < seconds] if self.curve[0] == start else []
        self.curve = (start, [*points, (seconds, round(snapshot.account.used_kwh, 3))])
        log.debug(
            "%s: used %.2f kWh, projected %.2f, shed %.1f kW. %s",
            *(decision.method, snapshot.account.used_kwh, decision.projected_kwh),
            *(decision.shed_kw, decision.summary),
        )

    def _may_wait(self, account: Account, decision: Decision) -> bool:
        """Whether the next decision may come up to a minute late."""
        busy = any(d.phase in (Phase.WARNING, Phase.STOPPED) for d in decision.devices.values())
        return not busy and account.interval_end - decision.time > _LAST_MINUTES_SECONDS
