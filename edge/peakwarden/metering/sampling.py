"""How much energy a meter's power samples may have missed, where no register corrects them."""

import math
from collections import deque

_KEPT_MINUTES = 180
# A change between two samples came at an even chance at any moment, so its variance is a twelfth.
_DEVIATIONS = 3 / math.sqrt(12)


class SamplingDoubt:
    def __init__(self) -> None:
        self._squares: deque[tuple[float, float]] = deque(maxlen=_KEPT_MINUTES)
        """By the minute's start."""

    def note_change(self, since: float, until: float, kw: float) -> None:
        minute, square = since // 60 * 60, (kw * (until - since) / 3600) ** 2
        if self._squares and self._squares[-1][0] == minute:
            square += self._squares.pop()[1]
        self._squares.append((minute, square))

    def clear(self) -> None:
        self._squares.clear()

    def kwh(self, start: float, end: float) -> float:
        squares = (square for minute, square in self._squares if start - 60 <= minute < end)
        return _DEVIATIONS * math.sqrt(sum(squares))
