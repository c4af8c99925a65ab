"""Learns how the projection of an interval drifts upwards while the interval runs.

A sound projection moves only by surprise, and by what stops have saved. It drifts if the
forecast is biased, or if thermostats take back part of what stops save. A stop is decided before
the surprise that follows it, so a regression of the drift on recent stops tells the two apart.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

_PRIOR_BIAS = 0.015  # standard deviation, of the limit
_PRIOR_TAKEN_BACK, _PRIOR_TAKEN_BACK_DOUBT = 0.1, 0.25
_MAX_TAKEN_BACK = 0.65
_SURE = 2.0  # standard deviations
_COVERED = 0.23  # taken back: up to this, the ordinary reserve is enough
_REBOUND_SLOPE, _MAX_REBOUND = 8.0, 0.45
_FORGETTING = 1e-5  # of the prior doubt, for each minute near the limit
_NOISE_MEMORY_MINUTES = 200.0
_SHED_MEMORY_MINUTES = 4.0
_TAKE_BACK_MINUTES = 4.0

SavedDrift = Annotated[list[float], Field(min_length=7, max_length=7)]


class Drift:
    def __init__(self, scale_kw: float) -> None:
        self._prior = np.diag([(_PRIOR_BIAS * scale_kw) ** 2, _PRIOR_TAKEN_BACK_DOUBT**2])
        self._mean = np.array([0.0, _PRIOR_TAKEN_BACK])
        self._covariance = self._prior.copy()
        self._noise_factor = 1.0
        self._shed_kw = 0.0

    @property
    def bias_kw(self) -> float:
        """How much too low the forecast surely is."""
        return max(0.0, float(self._mean[0]) - _SURE * math.sqrt(self._covariance[0, 0]))

    @property
    def rebound_share(self) -> float:
        """Of the switched kW, what may come back at once. Zero when thermostats are ruled out."""
        taken_back = float(self._mean[1]) + math.sqrt(self._covariance[1, 1])
        return min(_REBOUND_SLOPE * max(0.0, taken_back - _COVERED), _MAX_REBOUND)

    @property
    def surprise_factor(self) -> float:
        """How many times wider the projection's errors have been than it expected; at least 1."""
        return math.sqrt(max(1.0, self._noise_factor))

    @property
    def surely_kept_share(self) -> float:
        """To claim a saving by. What is taken back later inflates the next interval's claim."""
        return self.kept_share(_SURE, math.inf)

    def kept_share(self, deviations: float, minutes_left: float) -> float:
        """What stays of a planned saving, so many standard deviations on the bad side."""
        taken_back = float(self._mean[1]) + deviations * math.sqrt(self._covariance[1, 1])
        # What is taken back after the interval's end no longer counts in it.
        in_time = 1 - math.exp(-(minutes_left - 1) / _TAKE_BACK_MINUTES)
        return 1 - min(max(taken_back, 0.0), _MAX_TAKEN_BACK) * in_time

    def note_shed(self, kw: float) -> None:
        self._shed_kw += (kw - self._shed_kw) / _SHED_MEMORY_MINUTES

    def observe(self, drift_kwh: float, expected_noise_kwh: float) -> None:
        """One minute's change of the projection, beyond what its stops explain."""
        causes = np.array([1.0, self._shed_kw]) / 60
        surprise = drift_kwh - causes @ self._mean
        size = min((surprise / expected_noise_kwh) ** 2, 25 * self._noise_factor)
        self._noise_factor += (max(size, 0.1) - self._noise_factor) / _NOISE_MEMORY_MINUTES
        self._covariance += (self._prior - self._covariance) * _FORGETTING
        spread = self._covariance @ causes
        variance = causes @ spread + self._noise_factor * expected_noise_kwh**2
        variance = max(variance, surprise**2 / 16)
        self._mean += spread * surprise / variance
        self._covariance -= np.outer(spread, spread) / variance

    def export(self) -> SavedDrift:
        return [*self._mean.tolist(), *self._covariance.ravel().tolist(), float(self._noise_factor)]

    def restore(self, values: SavedDrift) -> None:
        self._mean = np.array(values[:2], dtype=float)
        self._covariance = np.array(values[2:6], dtype=float).reshape(2, 2)
        self._noise_factor = float(values[6])
