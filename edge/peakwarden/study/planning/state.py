"""A schedule that grows by one interval at a time."""

from collections.abc import Sequence
from typing import NamedTuple

from peakwarden.study.planning.patterns import Frame, Pattern
from peakwarden.study.planning.problem import TOLERANCE_KW, Interval, PlanProblem


class SweepState(NamedTuple):
    """A schedule up to the end of some interval. It keeps every rule."""

    cost: float
    levels_kw: tuple[float, ...]
    """A level that could not be held has risen, and stays there."""
    frames: tuple[Frame, ...]

    @classmethod
    def fresh(cls, problem: PlanProblem, levels_kw: Sequence[float]) -> "SweepState":
        frames = (Frame(0, Pattern(0.0, rules.warn_minutes, 0)) for rules in problem.devices)
        return cls(0.0, tuple(levels_kw), tuple(frames))

    @staticmethod
    def mean_kw(problem: PlanProblem, now: Interval, frames: Sequence[Frame]) -> float:
        pairs = zip(problem.devices, frames, strict=True)
        shed = sum(rules.kw * frame.off_between(now.start, now.end) for rules, frame in pairs)
        return now.uncontrolled_kw - shed / now.minutes

    def frames_at(self, problem: PlanProblem, now: Interval) -> list[Frame]:
        pairs = zip(self.frames, problem.devices, strict=True)
        return [frame.at(rules, now.start) for frame, rules in pairs]

    def after(self, problem: PlanProblem, now: Interval, frames: Sequence[Frame]) -> "SweepState":
        """`frames` are those of `frames_at`, with the interval's stops."""
        levels_kw, mean_kw = list(self.levels_kw), self.mean_kw(problem, now, frames)
        if mean_kw > levels_kw[now.level] + TOLERANCE_KW:
            levels_kw[now.level] = mean_kw
        cost = self.cost + sum(frame.past.cost for frame in frames)
        return SweepState(cost, tuple(levels_kw), tuple(frames))

    def points(self, problem: PlanProblem) -> float:
        return self.cost + problem.points_above_limits(self.levels_kw)
