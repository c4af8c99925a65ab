"""Forecasts the mean load of the coming minutes, with the errors that such forecasts have made.

The examples are the history's moments at the same place in a quarter-hour, because shifts, breaks
and timers keep to the clock. Those most like the present count most, in the regression and in
the quantiles of its errors. Nothing but the history is stored.
"""

from statistics import NormalDist
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from peakwarden.control.forecast.analogues import Analogues
from peakwarden.control.forecast.cycles import Cycles
from peakwarden.control.forecast.features import (
    PRIOR,
    RecentLoad,
    SimilarDays,
    describe,
    recent_load,
)
from peakwarden.control.forecast.history import (
    DAYS,
    Floats,
    LoadHistory,
    Minutes,
    weighted_quantiles,
)

LEVELS = np.array([0.05, 0.15, 0.5, 0.8, 0.95, 0.999])
"""The quantiles that a forecast gives."""
LOW, MIDDLE, HIGH, EXTREME = 0, 2, 4, 5
_NORMAL = np.array([NormalDist().inv_cdf(level) for level in LEVELS])

_SLOTS = 15 * np.arange(-95, 1)
_REFIT_MINUTES, _NOVEL_REFIT_MINUTES = 720, 100
_MAX_FITS = 100
_FAR_MINUTES = 15
_FAR = 0.05  # of the site's size, between the extreme forecast and the limit
_SHARPNESS = 5
_DAY_HALF_LIFE = 10.0
_RIDGE = 6.0
_MIN_EXAMPLES = 30
_PRIOR_EXAMPLES = 4.0
_PRIOR_ERROR = 0.08  # of the site's size
_FULL_LOAD_EVIDENCE = 20.0
_AS_HIGH = 0.99  # the fit may overshoot a full load a little
_OUTLIER_SHARE = 0.004  # of the examples: so few above it do not move the full load
_TAIL_MARGIN = 0.1
_BLIND_HALF_LIFE = 60.0
_SHAPE_DOUBT = 0.5  # at equal widths, the forecast by shape counts double
_OUTLIER_ANALOGUES = 0.002
_LEVEL_QUANTITIES = 2  # the first of a situation
_WHOLLY_NEW = 1.5  # standard deviations beyond every example
_NOVEL_ERRORS = 1.5  # times those of the nearest examples


class _Examples(NamedTuple):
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
    loads_kw: np.ndarray
    """What followed each example, sorted."""
    feature_range: tuple[Floats, Floats]
    situation_range: tuple[Floats, Floats]


class _Made(NamedTuple):
    at: int
    rewrites: int
    basis_kw: float
    kw: Floats


class _RecentLoadCache:
    def __init__(self, history: LoadHistory, scale_kw: float) -> None:
        self._history, self._scale_kw = history, scale_kw
        self._latest: tuple[tuple[int, ...], RecentLoad] | None = None

    def at(self, origins: Minutes) -> RecentLoad:
        key = (self._history.end, self._history.rewrites, int(origins[0, -1]))
        if self._latest is None or self._latest[0] != key:
            self._latest = (key, recent_load(self._history, origins, self._scale_kw))
        return self._latest[1]


class Forecaster:
    def __init__(self, history: LoadHistory, zone: ZoneInfo, scale_kw: float) -> None:
        """`scale_kw` is the site's size; it sets the errors to expect before any are known."""
        self.history = history
        self._zone = zone
        self.scale_kw = scale_kw
        self._examples: dict[tuple[int, int], _Examples] = {}
        self._made: dict[tuple[int, ...], Floats] = {}
        self._former: dict[int, _Made] = {}
        """By the minute at which they end."""
        self._calendar: tuple[int, SimilarDays] | None = None
        # One decision asks for several stretches, from the same present and the same examples.
        self._present = _RecentLoadCache(history, scale_kw)
        self._past = _RecentLoadCache(history, scale_kw)
        self._cycles = Cycles(history)
        self._analogues = Analogues(history, scale_kw)

    def for_site(self, zone: ZoneInfo, scale_kw: float) -> "Forecaster":
        """Itself, with all that it has fitted, unless the site has become another."""
        alike = zone == self._zone and 0.5 <= scale_kw / self.scale_kw <= 2
        return self if alike else Forecaster(self.history, zone, scale_kw)

    def quantiles_kw(self, start: int, end: int) -> Floats:
        """At `LEVELS`, for the mean from `start` to `end` minutes after the history's end."""
        key = (self.history.end, self.history.rewrites, start, end)
        if key not in self._made:
            self._made = {old: kw for old, kw in self._made.items() if old[:2] == key[:2]}
            self._made[key] = self._quantiles_kw(start, end)
        return self._made[key]

    def _quantiles_kw(self, start: int, end: int) -> Floats:
        kw, doubt = self._by_clock_kw(start, end)
        if start == 0 and (analogues := self._analogues.forecast(end, LEVELS)):
            both_kw = _blended(kw, analogues.quantiles_kw)
            both_kw = _under_full_load(
                both_kw, analogues.loads_kw, _OUTLIER_ANALOGUES, _TAIL_MARGIN
            )
            kw = both_kw + doubt * (kw - both_kw)
        return kw

    def _by_clock_kw(self, start: int, end: int) -> tuple[Floats, float]:
        """With how far, from 0 to 1, it rests on no example."""
        now = self.history.end
        calendar = self._calendar_at(now)
        moment = describe(
            self.history,
            (now - calendar.minutes_back)[:, None],
            (start, end),
            calendar.likeness[:1],
            self._present.at(np.array([[now]])),
            self._cycles.echoes(np.array([[now]]), start, end),
            self.scale_kw,
        )
        features = moment.features[0, 0]
        guess_kw = float(moment.level_kw[0, 0] + features @ PRIOR)
        # With nothing to go by, the load may as well stay as fall back to its level.
        last_kw = self.history.recent_kw(1)
        stays_kw = np.where(LEVELS > 0.5, last_kw, -np.inf)
        unlearned_kw = np.maximum(self.unlearned_quantiles_kw(guess_kw), stays_kw)
        examples = self._examples_for(start, end, _REFIT_MINUTES)
        if _novelty(examples, moment.situation[0, 0]) > 0.2:
            examples = self._examples_for(start, end, _NOVEL_REFIT_MINUTES)
        if len(examples.weights) < 2:
            return np.asarray(unlearned_kw), 1.0

        situation = moment.situation[0, 0] / examples.widths
        weights = _likeness(examples, situation)
        count = float(weights.sum())
        weighted = examples.features.T * weights
        fit = np.linalg.solve(
            weighted @ examples.features + examples.ridge, weighted @ examples.outcomes_kw
        )
        errors = examples.outcomes_kw - examples.features @ fit.astype(np.float32)
        learned = weighted_quantiles(errors, weights, LEVELS * count)
        # In-sample errors are too small, the more so the fewer the examples.
        learned = learned * (1 + len(PRIOR) / 3 / count)
        # A later error may exceed the largest so far.
        learned[EXTREME] += _TAIL_MARGIN * (learned[EXTREME] - learned[MIDDLE])
        # The fit is never carried beyond what its examples have shown.
        middle_kw = guess_kw + np.clip(features, *examples.feature_range) @ fit
        lowest_kw, highest_kw = examples.loads_kw[0], examples.loads_kw[-1]
        middle_kw = min(max(middle_kw, min(lowest_kw, last_kw)), max(highest_kw, last_kw, guess_kw))
        kw = _under_full_load(middle_kw + learned, examples.loads_kw, _OUTLIER_SHARE, 0.0)
        # The examples count less where they are unlike the present, or few.
        novelty = _novelty(examples, moment.situation[0, 0])
        novel_kw = np.maximum(guess_kw + _NOVEL_ERRORS * (learned - learned[MIDDLE]), stays_kw)
        kw = kw + novelty * (novel_kw - kw)
        few = _PRIOR_EXAMPLES**2 / (_PRIOR_EXAMPLES**2 + (len(errors) / 6) ** 2)
        return np.asarray(kw + few * (unlearned_kw - kw)), max(few, novelty)

    def unlearned_quantiles_kw(self, kw: float) -> Floats:
        return np.asarray(kw + _NORMAL * _PRIOR_ERROR * self.scale_kw)

    def coming_kw(self, minutes: int, room_kw: float) -> Floats:
        """Like `quantiles_kw` from now, but rougher where the load is far below `room_kw`."""
        history = self.history
        end, last_kw = history.end + minutes, history.recent_kw(1)
        if (kw := self._reused_kw(end, room_kw)) is not None:
            return kw
        kw = self.unlearned_quantiles_kw(max(last_kw, history.recent_kw(10)))
        if kw[EXTREME] > room_kw or self._highest_kw(minutes) + kw[HIGH] - kw[MIDDLE] > room_kw:
            kw = self.quantiles_kw(0, minutes)
        self._former = {key: one for key, one in self._former.items() if key > history.end}
        self._former[end] = _Made(history.end, history.rewrites, last_kw, kw)
        return kw

    def _reused_kw(self, end: int, room_kw: float) -> Floats | None:
        """A forecast stands while the limit is far."""
        history, made = self.history, self._former.get(end)
        if not made or made.rewrites != history.rewrites or made.at >= history.end:
            return None
        age, minutes = history.end - made.at, end - history.end
        change_kw = history.recent_kw(1) - made.basis_kw
        # What was expected but has not been drawn yet may still come, as from a timer.
        late_kw = (made.kw[MIDDLE] - history.recent_kw(age)) * age / minutes
        kw = made.kw + max(change_kw + late_kw, 0.0)
        highest_kw = max(kw[EXTREME], history.recent_kw(1)) + _FAR * self.scale_kw
        return kw if age < _FAR_MINUTES and highest_kw < room_kw else None

    def _highest_kw(self, minutes: int) -> float:
        """That any past day has drawn at this time."""
        starts = self.history.end - self._calendar_at(self.history.end).minutes_back[1:]
        return float(self.history.mean_kw(starts, starts + minutes).max())

    def blind_quantiles_kw(self, now: int, minutes: float) -> Floats:
        """Without a meter: the last known level, fading into what like days drew at this time."""
        history, calendar = self.history, self._calendar_at(now)
        starts = now - calendar.minutes_back
        ends = starts + max(1, round(minutes))
        weights = calendar.likeness[0] * history.is_measured(starts, ends)
        kw = history.recent_kw(10)
        if weights.any():
            usual_kw = float(np.average(history.mean_kw(starts, ends), weights=weights))
            kw = usual_kw + (kw - usual_kw) * 0.5 ** (abs(now - history.end) / _BLIND_HALF_LIFE)
        return self.unlearned_quantiles_kw(kw)

    def _examples_for(self, start: int, end: int, age_minutes: int) -> _Examples:
        history = self.history
        key = (start, end)
        known = self._examples.get(key)
        if (
            known is None
            or known.rewrites != history.rewrites
            or history.end - known.made_at > min(age_minutes, len(history) / 4)
        ):
            if len(self._examples) >= _MAX_FITS:
                del self._examples[min(self._examples, key=lambda key: self._examples[key].made_at)]
            known = self._examples[start, end] = self._collect(start, end)
        return known

    def _collect(self, start: int, end: int) -> _Examples:
        history = self.history
        calendar = self._calendar_at(history.end)
        days = min(DAYS, len(history) // 1440 + 1)
        # Like the intervals, every example's forecast ends on a quarter-hour.
        latest = history.end - (history.end + end) % 15
        origins = (latest - calendar.minutes_back[:days])[:, None] + _SLOTS
        moments = describe(
            history,
            origins,
            (start, end),
            calendar.likeness[:days, :days],
            self._past.at(origins),
            self._cycles.echoes(origins, start, end),
            self.scale_kw,
        )
        usable = history.is_measured(origins - 10, origins + end)
        origins, features = origins[usable], moments.features[usable]
        loads_kw = history.mean_kw(origins + start, origins + end)
        outcomes = loads_kw - moments.level_kw[usable]
        situations = moments.situation[usable]
        least = 0.002 * self.scale_kw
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
            loads_kw=np.sort(loads_kw).astype(np.float32),
            feature_range=_range(features),
            situation_range=_range(situations / widths),
        )

    def _calendar_at(self, minute: int) -> SimilarDays:
        if self._calendar is None or self._calendar[0] != minute // 60:
            self._calendar = (minute // 60, SimilarDays(minute, self._zone))
        return self._calendar[1]


def _range(rows: Floats) -> tuple[Floats, Floats]:
    return rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)


def _novelty(examples: _Examples, situation: Floats) -> float:
    """From 0 to 1: how far the load's level lies beyond every example."""
    if len(examples.weights) < 2:
        return 1.0
    level, (low, high) = situation / examples.widths, examples.situation_range
    beyond = np.maximum(level - high, low - level)[:_LEVEL_QUANTITIES].max()
    return min(max(float(beyond) / _WHOLLY_NEW, 0.0), 1.0)


def _likeness(examples: _Examples, situation: Floats) -> np.ndarray:
    """Weights that add up to the number of examples they are worth."""
    apart = examples.situations - situation.astype(np.float32)[:, None]
    distance = np.einsum("qe,qe->e", apart, apart)
    # The kernel widens until it takes in enough examples: a new situation has few neighbours.
    rank = min(len(distance) - 1, _MIN_EXAMPLES)
    reach = max(float(np.partition(distance, rank)[rank]), 1.0)
    weights = examples.weights / (1 + distance / (_SHARPNESS * reach)) ** _SHARPNESS
    return np.asarray(weights * (weights.sum() / (weights @ weights)))


def _blended(by_clock: Floats, by_shape: Floats) -> Floats:
    """The narrower forecast counts more. The extreme is that by time of day."""
    clock_doubt, shape_doubt = ((kw[HIGH] - kw[LOW]) ** 2 + 1e-9 for kw in (by_clock, by_shape))
    # The shape cannot foresee a timer, so any disagreement counts against it.
    shape_doubt += (by_shape[MIDDLE] - by_clock[MIDDLE]) ** 2
    share = clock_doubt / (clock_doubt + _SHAPE_DOUBT * shape_doubt)
    kw = by_clock + share * (by_shape - by_clock)
    kw[EXTREME] = by_clock[EXTREME]
    return np.maximum.accumulate(kw)


def _under_full_load(
    kw: Floats, loads_kw: np.ndarray, outlier_share: float, margin: float
) -> Floats:
    """A site that has often stood this high without going higher is near its full load."""
    full_kw = float(loads_kw[-1 - int(len(loads_kw) * outlier_share)])
    full_kw += margin * max(0.0, full_kw - kw[MIDDLE])
    if kw[-1] <= full_kw:
        return kw
    as_high = len(loads_kw) - int(loads_kw.searchsorted(np.float32(_AS_HIGH * kw[MIDDLE])))
    return np.asarray(
        kw - np.maximum(kw - full_kw, 0.0) * as_high / (as_high + _FULL_LOAD_EVIDENCE)
    )
