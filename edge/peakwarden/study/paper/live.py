"""The paper's model as a live controller: built and solved anew in every minute."""

import time
from typing import NamedTuple

from peakwarden.config.schema.site import Site
from peakwarden.study.load import Load
from peakwarden.study.outcome import Outcome
from peakwarden.study.planning.plan import outcome_of
from peakwarden.study.planning.problem import PlanProblem
from peakwarden.study.planning.time_indexed import PlannedStop, TimeIndexed, off_minutes


class LiveRun(NamedTuple):
    outcome: Outcome
    seconds: list[float]
    """The processor time of each decision, with the building of its model."""


def run_live(
    site: Site, load: Load, before_kw: float, milp_seconds: float | None = None
) -> LiveRun:
    """Control a short load, without its devices, with the latest minute as the forecast.

    `before_kw` is the minute before the load. The model is solved by sequential LP rounding or,
    with `milp_seconds`, as a plain MILP under that time limit.
    """
    actual_kw = load.minute_kw()
    made: list[PlannedStop] = []
    seconds = []
    for now in range(load.minutes):
        began = time.process_time()
        expected_kw = actual_kw.copy()
        expected_kw[now:] = actual_kw[now - 1] if now else before_kw
        problem = PlanProblem.of(site, Load(load.start, 1, expected_kw))
        model = TimeIndexed(problem, now, made)
        if milp_seconds is None:
            stops = model.by_rounding()
        else:
            stops, _ = model.by_milp(milp_seconds)
        made += [s for s in stops if s.start == now + problem.devices[s.device].warn_minutes]
        seconds.append(time.process_time() - began)
    off = off_minutes(PlanProblem.of(site, load), made)
    return LiveRun(outcome_of(site, load, off), seconds)
