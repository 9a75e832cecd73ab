"""What a step asks of its rows, so that the power flow after it ends within their limits."""

import numpy as np

from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.step import Move, State
from dualproxy.grid.arrays import Floats, Integers

# It aims inside each limit: by this share of its unit, or by this share of its last error.
_LEAST_MARGIN, _MARGIN_OF_ERROR = 1e-5, 0.25
# Near a start, one step is often enough, and this wider margin then spares its correction.
_WIDE_MARGIN = 4e-4


class Aim:
    """For a step with these rows from this state."""

    def __init__(self, controls: Controls, rows: Integers, start: State, is_wide: bool) -> None:
        self._controls, self._rows = controls, rows
        self._balances = np.searchsorted(rows, controls.balances)
        self._low, self._high = controls.low[rows], controls.high[rows]
        self._origin = start.quantities[rows]
        self._margin = (_WIDE_MARGIN if is_wide else _LEAST_MARGIN) * controls.unit[rows]

    def ranges(self) -> tuple[Floats, Floats]:
        """The least and the most that each row may change by."""
        margin = np.minimum(self._margin, (self._high - self._low) / 3)
        low, high, at = self._low + margin, self._high - margin, self._balances
        # A balance aims at 0, unless its slack generator must then be given room.
        low[at] = high[at] = np.minimum(np.maximum(0, low[at]), high[at])
        return low - self._origin, high - self._origin

    def forgone(self, move: Move) -> float:
        """What the margins cost."""
        prices = np.abs(move.prices)
        prices[self._balances] = 0
        return float(prices @ self._margin)

    def error(self, move: Move, reached: State) -> Floats:
        """How far each row has ended from where the move was to take it."""
        return reached.quantities[self._rows] - move.changes - self._origin

    def learn(self, move: Move, reached: State) -> None:
        """The next move will bend about as this one did."""
        at, found, error = self._balances, reached.quantities[self._rows], self.error(move, reached)
        self._low[at], self._high[at] = self._controls.slack_room(reached.values)
        is_near = np.maximum(self._low - found, found - self._high) > -np.abs(error)
        self._margin = np.maximum(self._margin, _MARGIN_OF_ERROR * np.abs(error) * is_near)
        self._origin = self._origin + error
