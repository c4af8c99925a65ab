"""A load as the studies use it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Load:
    """Mean power over equal steps, without gaps."""

    start: int
    """Unix seconds."""
    step_minutes: int
    kw: NDArray[np.float64]
    kvar: NDArray[np.float64] | None = None

    @property
    def minutes(self) -> int:
        return len(self.kw) * self.step_minutes

    @property
    def end(self) -> int:
        return self.start + self.minutes * 60

    def minute_kw(self) -> NDArray[np.float64]:
        """Each step's value, held for all its minutes."""
        return np.repeat(self.kw, self.step_minutes)
