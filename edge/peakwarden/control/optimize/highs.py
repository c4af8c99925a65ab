"""A thin interface to HiGHS for small models that are built anew each minute."""

from collections.abc import Mapping
from contextlib import suppress

import highspy
import numpy as np

Setting = bool | int | float | str
INFINITY = highspy.kHighsInf
_TIME_LIMIT_SECONDS = 2.0
# The node limit, unlike the time limit, gives the same answer on every machine.
_OPTIONS: dict[str, Setting] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 30,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


class SolverError(Exception):
    """HiGHS gave no usable answer."""


Terms = list[tuple[int, float]]
"""Columns with their factors."""


class RowModel:
    """Minimise `costs` over columns from 0 to `uppers`, with every row at most its bound."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.uppers: list[float] = []
        self.binaries: list[int] = []
        self.bounds: list[float] = []
        self.starts = [0]
        self.terms: Terms = []

    def column(self, cost: float, upper: float = INFINITY) -> int:
        self.costs.append(cost)
        self.uppers.append(upper)
        return len(self.costs) - 1

    def row(self, terms: Terms, bound: float) -> None:
        self.terms += terms
        self.starts.append(len(self.terms))
        self.bounds.append(bound)


def set_options(highs: highspy.Highs, options: Mapping[str, Setting]) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS does not know the option {name}")


class Solver:
    def __init__(self) -> None:
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        set_options(self._highs, _OPTIONS)

    def solve(self, model: RowModel, gap: float) -> tuple[list[float], float]:
        """Each column's value and the objective, within `gap` of the best."""
        self._pass(model)
        binaries = np.array(model.binaries, dtype=np.int32)
        values, bound = self._run(binaries)
        rounded = values[binaries].round()
        if np.abs(values[binaries] - rounded).max(initial=0.0) < 1e-6:
            return list(values.tolist()), bound
        # Rounding is mostly good enough, and a warm LP costs a tenth of starting the MIP search.
        count, objective = len(binaries), INFINITY
        self._highs.changeColsBounds(count, binaries, rounded, rounded)
        with suppress(SolverError):  # rounding up may put too many of a group off
            values, objective = self._run(binaries)
        if objective - bound > gap:
            start = self._highs.getSolution()
            self._highs.changeColsBounds(count, binaries, np.zeros(count), np.ones(count))
            self._highs.changeColsIntegrality(count, binaries, np.ones(count, dtype=np.uint8))
            self._highs.setOptionValue("mip_abs_gap", gap)
            self._highs.setSolution(start)
            values, objective = self._run(binaries, is_mip=True)
        return list(values.tolist()), objective

    def _pass(self, model: RowModel) -> None:
        columns, rows = len(model.costs), len(model.bounds)
        places, factors = zip(*model.terms, strict=True) if model.terms else ((), ())
        status = self._highs.passModel(
            columns, rows, len(places),
            int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0,
            np.array(model.costs), np.zeros(columns), np.array(model.uppers, dtype=float),
            np.full(rows, -INFINITY), np.array(model.bounds, dtype=float),
            np.array(model.starts, dtype=np.int32), np.array(places, dtype=np.int32),
            np.array(factors, dtype=float), np.zeros(columns, dtype=np.int32),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model")

    def _run(self, binaries: np.ndarray, is_mip: bool = False) -> tuple[np.ndarray, float]:
        # An LP's time limit counts all runs of this instance so far; a MIP's counts its own run.
        spent = 0.0 if is_mip else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", spent + _TIME_LIMIT_SECONDS)
        self._highs.run()
        info = self._highs.getInfo()
        if info.primal_solution_status != int(highspy.kSolutionStatusFeasible):
            raise SolverError(self._highs.modelStatusToString(self._highs.getModelStatus()))
        values = np.array(self._highs.getSolution().col_value)
        objective = info.objective_function_value
        if not (np.isfinite(objective) and np.all(np.abs(values[binaries] - 0.5) < 0.51)):
            raise SolverError("HiGHS returned values that make no sense")
        return values, objective
