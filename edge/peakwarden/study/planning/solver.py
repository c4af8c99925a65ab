"""HiGHS for the planning models, which are solved again after small changes."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from peakwarden.control.highs import INFINITY, Model, SolverError

Values = NDArray[np.float64]
Setting = bool | int | float | str

# A node limit, unlike a time limit, gives the same plan on every machine.
_MIP_OPTIONS: dict[str, Setting] = {
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 50,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
# In units of the cheapest stop's cost.
_GAP, _PROMISING, _TOLERATED_LOSS = 0.3, 0.5, 3.0


class Program:
    def __init__(self, model: Model, equalities: Sequence[int] = (), **options: Setting) -> None:
        """The rows in `equalities` are held at their bound."""
        bounds, lowers = np.array(model.bounds), np.full(len(model.bounds), -INFINITY)
        lowers[list(equalities)] = bounds[list(equalities)]
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.configure(output_flag=False, threads=1, **options)
        self._highs.addRows(
            len(bounds), lowers, bounds,
            0, np.zeros(0, dtype=np.int32), np.zeros(0, dtype=np.int32), np.zeros(0),
        )  # fmt: skip
        status = self._highs.addCols(
            len(model.costs), np.array(model.costs), np.zeros(len(model.costs)),
            np.array(model.uppers), len(model.rows), np.array(model.starts[:-1], dtype=np.int32),
            np.array(model.rows, dtype=np.int32), np.array(model.values, dtype=float),
        )  # fmt: skip
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model")

    def configure(self, **options: Setting) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise SolverError(f"HiGHS does not know the option {name}")

    def solve(self) -> Values | None:
        """The columns' values; None when a limit ended the search before it found any."""
        self._highs.run()
        if self._highs.getInfo().primal_solution_status != int(highspy.kSolutionStatusFeasible):
            return None
        return np.array(self._highs.getSolution().col_value)

    def first_solution(self) -> Values:
        """For a MIP: the best within the node limit or, if there is none, the first beyond it."""
        values = self.solve()
        if values is None:
            self.configure(mip_max_nodes=highspy.kHighsIInf, mip_max_improving_sols=1)
            values = self.solve()
            self.configure(mip_max_improving_sols=highspy.kHighsIInf, **_MIP_OPTIONS)
        if values is None:
            raise SolverError(self._highs.modelStatusToString(self._highs.getModelStatus()))
        return values

    def optimum(self) -> Values:
        """For an LP. Every planning model is feasible, since an overrun has a price."""
        values = self.solve()
        if values is None or not self.is_optimal:
            raise SolverError(self._highs.modelStatusToString(self._highs.getModelStatus()))
        return values

    @property
    def is_optimal(self) -> bool:
        return self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    @property
    def objective(self) -> float:
        return self._highs.getInfo().objective_function_value

    def reduced_costs(self) -> Values:
        return np.array(self._highs.getSolution().col_dual)

    def release(self, columns: NDArray[np.int32]) -> None:
        """Let fixed binaries vary again, and search on from the present solution."""
        solution, count = self._highs.getSolution(), len(columns)
        self._highs.changeColsBounds(count, columns, np.zeros(count), np.ones(count))
        self._highs.setSolution(solution)

    def fix(self, columns: ArrayLike, value: float) -> None:
        indices = np.array(columns, dtype=np.int32, ndmin=1)
        values = np.full(len(indices), value)
        self._highs.changeColsBounds(len(indices), indices, values, values)

    def make_integer(self, columns: Sequence[int]) -> None:
        kinds = np.ones(len(columns), dtype=np.uint8)
        self._highs.changeColsIntegrality(len(columns), np.array(columns, dtype=np.int32), kinds)


def choose_binaries(model: Model, binaries: Sequence[int], unit_cost: float) -> list[int]:
    """Those that are 1 in a good solution.

    A column raises the objective by at least its reduced cost, so the first search leaves out
    the dear ones. That halves the time, and they come back if the result is poor.
    """
    program = Program(model, (), mip_abs_gap=_GAP * unit_cost, **_MIP_OPTIONS)
    program.optimum()
    columns = np.array(binaries, dtype=np.int32)
    bound, reduced = program.objective, program.reduced_costs()[columns]
    is_dear = reduced > _PROMISING * unit_cost
    program.fix(columns[is_dear], 0)
    program.make_integer(binaries)
    values = program.first_solution()
    loss = program.objective - bound
    may_help = is_dear & (reduced < loss)
    if loss > _TOLERATED_LOSS * unit_cost and may_help.any():
        program.release(columns[may_help])
        values = program.first_solution()
    return [column for column in binaries if values[column] > 0.5]
