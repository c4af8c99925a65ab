"""What each setpoint takes off the site's power, minute by minute."""

from collections import defaultdict

from peakwarden.io.outputs.stop_timers import DECISION_LIFE_SECONDS


class SteeredMinutes:
    def __init__(self) -> None:
        self.kw: dict[str, float] = {}
        """By device, from the time `since`."""
        self.since = 0.0
        self._means_kw: defaultdict[tuple[int, str], float] = defaultdict(float)

    def change(self, kw: dict[str, float], now: float) -> list[tuple[int, str, float]]:
        """The start, device and mean of each minute that has grown since the last change."""
        start, means = self.since, self._means_kw
        end = min(now, start + DECISION_LIFE_SECONDS)  # by then the setpoints have been released
        for minute in range(int(start // 60) * 60, int(end) + 1, 60) if self.kw else ():
            if (seconds := min(end, minute + 60) - max(start, minute)) > 0:
                for key, former_kw in self.kw.items():
                    means[minute, key] += former_kw * seconds / 60
        rows = [(minute, key, round(mean_kw, 3)) for (minute, key), mean_kw in means.items()]
        for place in [place for place in means if not 0 <= now - place[0] < 60]:
            del means[place]
        self.kw, self.since = kw, now
        return rows
