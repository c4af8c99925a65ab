"""The reactive power of each interval, for a tariff that bills kVA."""

from peakwarden.config.schema.site import Site
from peakwarden.io.store.store import Changes
from peakwarden.metering.reactive import ReactivePower
from peakwarden.model.cycle import Alarm
from peakwarden.runtime.host import Host
from peakwarden.tariff.limits import ASSUMED_POWER_FACTOR
from peakwarden.wording.phrase import Phrase

_ALARM_SECONDS = 120
_RECENT_SECONDS = 900


class IntervalKvar:
    """Lagging and leading are summed apart, and the larger counts, as in the bill."""

    def __init__(self, site: Site, host: Host, reactive: ReactivePower) -> None:
        self._host, self._reactive = host, reactive
        self._seconds = 60 * site.limit.interval_minutes
        self._is_needed = bool(site.tariff and site.tariff.bills_kva)
        self._known_at = host.clock.monotonic
        self._recent: tuple[int, dict[int, float]] = (0, {})

    def __call__(self, start: int) -> float | None:
        """The mean of a finished one, or the most to expect of another. None if nothing is known.

        A minute without a reading counts as none afterwards, so as not to overstate a paid peak.
        """
        now, end = self._host.clock.now, start + self._seconds
        recent = self._recent_minutes(now)
        if end <= now:
            return self._mean([kvar for _, kvar in self._host.store.reactive(start, end)])
        if (present := self._reactive.kvar(now)) is None:
            return None
        # Motors that are stopped now will be back before the interval ends.
        latest = [kvar for minute, kvar in recent.items() if minute >= now - _RECENT_SECONDS]
        expected = max([present, *latest], key=abs)
        return round(self._mean([recent.get(n, expected) for n in range(start, end, 60)]), 2)

    def alarms(self) -> list[Alarm]:
        clock = self._host.clock
        if not self._is_needed or self._reactive.kvar(clock.now) is not None:
            self._known_at = clock.monotonic
        if clock.monotonic - self._known_at < _ALARM_SECONDS:
            return []
        text = Phrase(
            "The tariff bills kVA, but not every site meter gives its reactive power. "
            "A power factor of {factor:g} is assumed",
            factor=ASSUMED_POWER_FACTOR,
        )
        return [Alarm("reactive_lost", text)]

    def _recent_minutes(self, now: float) -> dict[int, float]:
        minute, store = int(now // 60) * 60, self._host.store
        if self._recent[0] != minute:
            store.add(Changes(reactive=self._reactive.take_minutes(now)))
            self._recent = (minute, dict(store.reactive(minute - self._seconds, minute)))
        return self._recent[1]

    def _mean(self, minutes_kvar: list[float]) -> float:
        lagging = sum(kvar for kvar in minutes_kvar if kvar > 0)
        return max(lagging, lagging - sum(minutes_kvar)) * 60 / self._seconds
