"""The paper's scenarios A to D, on the rebuilt case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from peakwarden.study.outcome import Outcome
from peakwarden.study.paper import table_iv
from peakwarden.study.planning.plan import Method, PlanResult, plan
from peakwarden.study.plant import Realism
from peakwarden.study.simulate import simulate

_FORECAST_BIAS = -0.05
TITLES = {
    "A": "Five limits",
    "B": "130 kW, with more and more alternatives",
    "C": "The limit as a variable, with more and more alternatives",
    "D": f"Live control, with every forecast {-100 * _FORECAST_BIAS:g} % too low",
}


class Published(NamedTuple):
    """From the paper's Tables V, VIII, IX and XI, which rest on a load that is not published."""

    limit_kw: float
    stops: int
    cost: int


class ScenarioCase(NamedTuple):
    name: str
    more_alternatives: int
    published: Published

    @property
    def scenario(self) -> str:
        return self.name[0]


# Table VII's columns are out of order: Table VIII's sizes, and B3 = A4, make B3 the Table IV case.
CASES = (
    ScenarioCase("A1", 0, Published(160, 22, 88)),
    ScenarioCase("A2", 0, Published(150, 63, 250)),
    ScenarioCase("A3", 0, Published(140, 152, 629)),
    ScenarioCase("A4", 0, Published(130, 278, 1212)),
    ScenarioCase("A5", 0, Published(120, 369, 1969)),
    ScenarioCase("B1", -2, Published(130, 319, 1420)),
    ScenarioCase("B2", -1, Published(130, 302, 1201)),
    ScenarioCase("B3", 0, Published(130, 278, 1212)),
    ScenarioCase("B4", 1, Published(130, 211, 1047)),
    ScenarioCase("C1", -2, Published(124.32, 465, 1820)),
    ScenarioCase("C2", -1, Published(118.11, 409, 2178)),
    ScenarioCase("C3", 0, Published(118.11, 392, 2280)),
    ScenarioCase("C4", 1, Published(116.22, 341, 2181)),
    ScenarioCase("D1", 0, Published(185, 51, 216)),
    ScenarioCase("D2", 0, Published(175, 118, 540)),
    ScenarioCase("D3", 0, Published(165, 215, 1117)),
)


@dataclass(frozen=True)
class Result:
    case: ScenarioCase
    plan: PlanResult
    paper_plan: PlanResult | None = None
    live: Outcome | None = None

    @property
    def outcome(self) -> Outcome:
        """What the scenario is about: in D the live run, and elsewhere the plan."""
        return self.live or self.plan.outcome

    @property
    def alternatives(self) -> int:
        return sum(len(device.stops) for device in self.outcome.site.devices.values())

    @property
    def slack_kw(self) -> list[float]:
        return [round(self.outcome.site.limit.kw - i.kw, 3) + 0.0 for i in self.outcome.intervals]

    def summary(self) -> dict[str, object]:
        return {
            "alternatives": self.alternatives,
            "slack_kw": self.slack_kw,
            "compact": _timed(self.plan),
            "paper": self.paper_plan and _timed(self.paper_plan),
            "live": self.live and self.live.summary(),
            "published": self.case.published._asdict(),
        }


def run(
    cases: Sequence[ScenarioCase], *, compare: bool, on_progress: Callable[[float], None]
) -> list[Result]:
    """`compare` also solves A to C by the paper's method."""
    results = []
    for case in cases:
        results.append(_run_case(case, compare))
        on_progress(len(results) / len(cases))
    return results


def _run_case(case: ScenarioCase, compare: bool) -> Result:
    site = table_iv.site(case.published.limit_kw, case.more_alternatives)
    if case.scenario == "D":
        load, realism = table_iv.measured_load(), Realism(forecast_bias=_FORECAST_BIAS)
        live = simulate(site, load, history=table_iv.history(), realism=realism)
        return Result(case, plan(site, load), live=live)
    load, choose_limit = table_iv.planned_load(), case.scenario == "C"
    methods = [Method.COMPACT, Method.PAPER] if compare else [Method.COMPACT]
    compact, *paper = (plan(site, load, method, choose_limit=choose_limit) for method in methods)
    return Result(case, compact, paper[0] if paper else None)


def _timed(result: PlanResult) -> dict[str, object]:
    return result.summary() | {"seconds": round(result.seconds, 2)}
