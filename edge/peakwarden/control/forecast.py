"""Forecasts the mean load of the coming minutes, with the errors that such forecasts have made.

The examples are the history's moments at the same place in a quarter-hour, because shifts, breaks
and timers keep to the clock. Those most like the present count most, in the regression and in
the quantiles of its errors. Nothing but the history is stored.
"""

from dataclasses import dataclass
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np

from peakwarden.control.features import PRIOR, Calendar, cycle_minutes, describe
from peakwarden.control.history import DAYS, Floats, History

LEVELS = np.array([0.05, 0.15, 0.45, 0.75, 0.92, 0.95, 0.98, 0.999])
"""The quantiles that a forecast gives."""
_NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS])

_SLOTS = 15 * np.arange(-95, 1)
_REFIT_MINUTES = 720
_MOST_FITS = 100
_SHARPNESS = 5
_DAY_HALF_LIFE = 10.0
_RIDGE = 6.0
_LEAST_EXAMPLES = 30
_PRIOR_EXAMPLES = 4.0
_PRIOR_ERROR = 0.08  # of the site's size
_BLIND_HALF_LIFE = 60.0


@dataclass(frozen=True, slots=True)
class _Examples:
    made_at: int
    rewrites: int
    features: np.ndarray
    outcomes_kw: np.ndarray
    """Beyond what the prior forecasts."""
    situations: np.ndarray
    """[quantity, example], divided by `widths`."""
    widths: Floats
    weights: np.ndarray
    ridge: Floats


class Forecaster:
    def __init__(self, history: History, zone: ZoneInfo, scale_kw: float) -> None:
        """`scale_kw` is the site's size; it sets the errors to expect before any are known."""
        self._history = history
        self._zone = zone
        self._scale_kw = scale_kw
        self._examples: dict[tuple[int, int], _Examples] = {}
        self._calendar: tuple[int, Calendar] | None = None
        self._cycles: dict[int, int] = {}

    def quantiles_kw(self, start: int, end: int) -> Floats:
        """At `LEVELS`, for the mean from `start` to `end` minutes after the history's end."""
        now = self._history.end
        calendar = self._calendar_at(now)
        moment = describe(
            self._history,
            (now - calendar.minutes_back)[:, None],
            (start, end),
            calendar.likeness[:1],
            np.array([[self._cycle_at(now)]]),
            self._scale_kw,
        )
        features = moment.features[0, 0]
        guess_kw = moment.level_kw[0, 0] + features @ PRIOR
        prior_errors = self.unlearned_quantiles_kw(0.0)
        examples = self._examples_for(start, end)
        if len(examples.weights) < 2:
            return np.asarray(guess_kw + prior_errors)

        weights = _likeness(examples, moment.situation[0, 0])
        count = float(weights.sum())
        weighted = examples.features.T * weights
        fit = np.linalg.solve(
            weighted @ examples.features + examples.ridge, weighted @ examples.outcomes_kw
        )
        errors = examples.outcomes_kw - examples.features @ fit.astype(np.float32)
        order = errors.argsort()
        ranks = weights[order].cumsum().searchsorted(LEVELS * count)
        learned = errors[order[np.minimum(ranks, len(order) - 1)]]
        # A fit flatters its own examples, the more so the fewer they are.
        learned = learned * (1 + len(PRIOR) / 2 / count)
        doubt = _PRIOR_EXAMPLES**2 / (_PRIOR_EXAMPLES**2 + (len(order) / 6) ** 2)
        return np.asarray(guess_kw + features @ fit + doubt * prior_errors + (1 - doubt) * learned)

    def unlearned_quantiles_kw(self, kw: float) -> Floats:
        return np.asarray(kw + _NORMAL * _PRIOR_ERROR * self._scale_kw)

    def blind_quantiles_kw(self, now: int, minutes: float) -> Floats:
        """Without a meter: the last known level, fading into what like days drew at this time."""
        history, calendar = self._history, self._calendar_at(now)
        starts = now - calendar.minutes_back
        ends = starts + max(1, round(minutes))
        weights = calendar.likeness[0] * history.is_measured(starts, ends)
        kw = history.recent_kw(10)
        if weights.any():
            usual_kw = float(np.average(history.mean_kw(starts, ends), weights=weights))
            kw = usual_kw + (kw - usual_kw) * 0.5 ** (abs(now - history.end) / _BLIND_HALF_LIFE)
        return self.unlearned_quantiles_kw(kw)

    def _examples_for(self, start: int, end: int) -> _Examples:
        history = self._history
        known = self._examples.get((start, end))
        if (
            known is None
            or known.rewrites != history.rewrites
            or history.end - known.made_at > min(_REFIT_MINUTES, len(history) / 4)
        ):
            if len(self._examples) >= _MOST_FITS:
                del self._examples[min(self._examples, key=lambda key: self._examples[key].made_at)]
            known = self._examples[start, end] = self._collect(start, end)
        return known

    def _collect(self, start: int, end: int) -> _Examples:
        history = self._history
        calendar = self._calendar_at(history.end)
        days = min(DAYS, len(history) // 1440 + 1)
        # Like the intervals, every example's forecast ends on a quarter-hour.
        latest = history.end - (history.end + end) % 15
        origins = (latest - calendar.minutes_back[:days])[:, None] + _SLOTS
        cycles = np.array([[self._cycle_at(at) for at in day[::24].tolist()] for day in origins])
        moments = describe(
            history,
            origins,
            (start, end),
            calendar.likeness[:days, :days],
            np.repeat(cycles, 24, axis=1),
            self._scale_kw,
        )
        usable = history.is_measured(origins - 10, origins + end)
        origins, features = origins[usable], moments.features[usable]
        outcomes = history.mean_kw(origins + start, origins + end) - moments.level_kw[usable]
        situations = moments.situation[usable]
        least = 0.002 * self._scale_kw
        widths = least + (situations.std(axis=0) if len(origins) else situations.sum(axis=0))
        sizes = least**2 + (features**2).sum(axis=0) / max(1, len(origins))
        return _Examples(
            made_at=history.end,
            rewrites=history.rewrites,
            features=features.astype(np.float32),
            outcomes_kw=(outcomes - features @ PRIOR).astype(np.float32),
            situations=np.ascontiguousarray((situations / widths).T, dtype=np.float32),
            widths=widths,
            weights=(0.5 ** ((history.end - origins) / 1440 / _DAY_HALF_LIFE)).astype(np.float32),
            ridge=np.diag(_RIDGE * sizes),
        )

    def _calendar_at(self, minute: int) -> Calendar:
        if self._calendar is None or self._calendar[0] != minute // 60:
            self._calendar = (minute // 60, Calendar(minute, self._zone))
        return self._calendar[1]

    def _cycle_at(self, minute: int) -> int:
        hour = minute // 60
        if hour not in self._cycles:
            if len(self._cycles) > 24 * (DAYS + 2):
                del self._cycles[next(iter(self._cycles))]
            self._cycles[hour] = cycle_minutes(self._history, hour * 60)
        return self._cycles[hour]


def _likeness(examples: _Examples, situation: Floats) -> np.ndarray:
    """Weights that add up to the number of examples they are worth."""
    apart = examples.situations - (situation / examples.widths).astype(np.float32)[:, None]
    distance = np.einsum("qe,qe->e", apart, apart)
    # The kernel widens until it takes in enough examples: a new situation has few neighbours.
    rank = min(len(distance) - 1, _LEAST_EXAMPLES)
    reach = max(float(np.partition(distance, rank)[rank]), 1.0)
    weights = examples.weights / (1 + distance / (_SHARPNESS * reach)) ** _SHARPNESS
    return np.asarray(weights * (weights.sum() / (weights @ weights)))
