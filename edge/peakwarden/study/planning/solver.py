"""HiGHS for the planning models, which are solved again after small changes."""

from collections.abc import Sequence

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from peakwarden.control.optimize.highs import INFINITY, Setting, SolverError, set_options
from peakwarden.study.planning.deadline import Deadline
from peakwarden.tariff.timeline import Values

INTEGER_TOLERANCE = 1e-6


class Model:
    """Minimise `costs` over columns from 0 to `uppers`, with every row at most its bound."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.uppers: list[float] = []
        self.bounds: list[float] = []
        self.starts = [0]
        self.rows: list[int] = []
        self.values: list[float] = []

    def row(self, bound: float) -> int:
        self.bounds.append(bound)
        return len(self.bounds) - 1

    def column(
        self, cost: float, upper: float, rows: Sequence[int], values: Sequence[float]
    ) -> int:
        self.costs.append(cost)
        self.uppers.append(upper)
        self.rows += rows
        self.values += values
        self.starts.append(len(self.rows))
        return len(self.costs) - 1


class Program:
    def __init__(self, model: Model, deadline: Deadline, equalities: Sequence[int] = ()) -> None:
        """The rows in `equalities` are held at their bound."""
        self.deadline = deadline
        bounds, lowers = np.array(model.bounds), np.full(len(model.bounds), -INFINITY)
        lowers[list(equalities)] = bounds[list(equalities)]
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.configure(output_flag=False, threads=1)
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
        set_options(self._highs, options)

    def solve(self) -> Values | None:
        """The columns' values; None where there are none, or the node limit came before any."""
        # HiGHS counts the time of all its runs together.
        self.configure(time_limit=self._highs.getRunTime() + self.deadline.seconds_left())
        self._highs.run()
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            raise self.deadline.out_of_time()
        return self.best_found()

    def best_found(self) -> Values | None:
        if self._highs.getInfo().primal_solution_status != int(highspy.kSolutionStatusFeasible):
            return None
        return np.array(self._highs.getSolution().col_value)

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

    def release(self, binaries: NDArray[np.int32], start: Values) -> None:
        """Let fixed binaries vary again, and have the next search begin from a known solution."""
        count = len(binaries)
        self._highs.changeColsBounds(count, binaries, np.zeros(count), np.ones(count))
        self._highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def fix(self, columns: ArrayLike, values: ArrayLike) -> None:
        indices = np.array(columns, dtype=np.int32, ndmin=1)
        bounds = np.array(values, dtype=float, ndmin=1)
        self._highs.changeColsBounds(len(indices), indices, bounds, bounds)

    def make_integer(self, columns: ArrayLike) -> None:
        indices = np.array(columns, dtype=np.int32)
        self._highs.changeColsIntegrality(len(indices), indices, np.ones(len(indices), np.uint8))
