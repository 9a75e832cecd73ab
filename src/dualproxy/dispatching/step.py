"""One linearisation of the grid, and a QP for a step on it."""

from copy import copy
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.objectives import Objective
from dualproxy.dispatching.quadratic import QuadraticProgram
from dualproxy.grid.arrays import Flags, Floats, Integers

# A limit gets a row if its quantity is within this share of its unit.
_NEAR = 0.05
# A magnitude that is a control is bounded in the QP if it is this near a limit, per unit.
_NEAR_VOLTAGE = 0.01
# Of the pieces that their prices hold at an end, so many may leave it: those of each kind and end
# that are held most weakly, and those that mend each broken limit most cheaply.
_WEAKEST, _CHEAPEST, _NOT_WORTH_HOLDING = 4, 4, 24
# A mending step weighs a magnitude by this times its leverage. Reactive flows bend too much to
# mend a rating with them.
_RELUCTANCE = 10.0
# A QP gives up after about a quarter of the time that Ipopt would take.
_WORK_A_BUS = 2e5
_AT_AN_END, _BROKEN = 1e-5, 1e-3


class Kind(Enum):
    GUESSED = auto()  # lowers the objective, by its guess of the grid's curvature
    CURVED = auto()  # lowers it by the true curvature, which takes longer
    MENDING = auto()  # the shortest that meets the limits, whatever it does to the objective


class State(NamedTuple):
    values: Floats  # of the controls
    voltages: Floats  # at which to linearise
    quantities: Floats
    prices: Floats  # of the quantities' limits: positive at the high one


class Attention(NamedTuple):
    """What has mattered in the steps so far. It only grows, so that they cannot go in circles."""

    limits: Flags  # for each quantity
    pieces: Flags  # for each of the objective's


class Move(NamedTuple):
    values: Floats  # of the controls
    changes: Floats  # of the rows' quantities, to first order
    prices: Floats  # of the rows
    length: float  # half its square, measured by the curvature
    own_length: float  # the part of that which is not the grid's


class Step:
    """It has only the limits that are near, and only the pieces that are likely to move.

    Args:
        breadth: widens what counts as near and as likely.

    Attributes:
        rows: the quantities that it limits.
    """

    def __init__(
        self,
        controls: Controls,
        objective: Objective,
        state: State,
        attention: Attention,
        kind: Kind,
        breadth: float,
    ) -> None:
        self._controls, self._objective = controls, objective
        self._state, self._attention = state, attention
        excess = controls.excess(state.quantities)
        self.rows = np.flatnonzero((excess > -_NEAR * breadth) | attention.limits)
        self._slopes = controls.flow.slopes(state.voltages, self.rows).take(objective.control, 1)

        own, prices = state.values[objective.control], state.prices[self.rows]
        within = np.minimum(np.maximum(own, objective.start), objective.end)
        self._down, self._up = objective.start - within, objective.end - within
        self._gradient = objective.slope + objective.quadratic * own
        reduced = self._gradient + prices @ self._slopes
        # 1 or -1 where a piece's price holds it at its upper or its lower end.
        sides = -np.sign(reduced) * (np.where(reduced < 0, self._up, -self._down) < _AT_AN_END)
        self._free = free = self._likely_to_move(sides, np.abs(reduced), excess[self.rows], breadth)
        self._matrix = self._slopes.take(free, 1)
        self._own = (objective.quadratic + objective.damping)[free]

        hessian, gradient, bounded = self._hessian(kind), self._gradient[free], np.arange(len(free))
        if hessian.ndim == 2:  # each bound then costs as much as a row
            has_room = np.minimum(self._up, -self._down) > _NEAR_VOLTAGE
            is_far = controls.is_voltage[objective.control] & has_room & ~attention.pieces
            bounded = bounded[~is_far[free]]
        self._bounded = free[bounded]
        held = np.concatenate([sides[self._bounded], np.sign(prices)])
        if kind is Kind.MENDING:
            gradient, held = 0 * gradient, 0 * held
        self._program = QuadraticProgram(
            hessian, gradient, bounded, self._matrix, held, _WORK_A_BUS * controls.network.buses
        )

    def again(self, attention: Attention) -> "Step":
        """For another instance, whose state differs from this step's only in its quantities."""
        step = copy(self)
        step._attention, step._program = attention, copy(self._program)
        return step

    def move(self, low: Floats, high: Floats) -> Move | None:
        """The best one that changes the rows' quantities within these ranges, if there is any."""
        free, bounded, controls = self._free, self._bounded, self._controls
        found = self._program.solve(
            np.concatenate([self._down[bounded], low]), np.concatenate([self._up[bounded], high])
        )
        if found is None:
            return None
        step = np.minimum(np.maximum(found.step, self._down[free]), self._up[free])
        self._attention.pieces[free[np.abs(step - found.step) > _AT_AN_END]] = True
        self._attention.limits[self.rows[found.prices != 0]] = True
        moves = np.bincount(self._objective.control[free], step, len(controls.lower))
        values = controls.clipped(self._state.values + moves)
        return Move(
            values, self._matrix @ step, found.prices, found.length, self._own @ step**2 / 2
        )

    def forgone(self, move: Move) -> float:
        """About what the pieces that had to stay could have saved. Later steps let them move."""
        reduced, stiffness = self._gradient + move.prices @ self._slopes, self._objective.stiffness
        wanted = np.minimum(np.maximum(-reduced / stiffness, self._down), self._up)
        wanted[self._free] = 0
        self._attention.pieces[np.abs(wanted) > _AT_AN_END] = True
        return float(-wanted @ (reduced + stiffness * wanted / 2))

    def _likely_to_move(
        self, sides: Floats, hold: Floats, excess: Floats, breadth: float
    ) -> Integers:
        is_free = (sides == 0) | self._attention.pieces
        if np.count_nonzero(~is_free) <= _NOT_WORTH_HOLDING:
            return np.arange(len(sides))
        by_hold = np.argsort(hold)
        kinds = (sides * (1 + self._controls.is_power[self._objective.control]))[by_hold]
        lacking = self._state.quantities[self._controls.balances].sum()
        for kind in (-2, -1, 1, 2):
            weakest, needed = by_hold[kinds == kind], 0
            if kind == -2 * np.sign(lacking):  # and as many more as could make up for the imbalance
                needed = np.searchsorted(np.cumsum((self._up - self._down)[weakest]), abs(lacking))
            is_free[weakest[: int(_WEAKEST * breadth) + needed]] = True

        held, broken = np.flatnonzero(~is_free), np.flatnonzero(excess > _BROKEN)
        if len(held) <= _CHEAPEST:
            return np.arange(len(sides))
        rows = self.rows[broken]
        direction = np.sign(self._state.quantities[rows] - self._controls.high[rows])
        harm = self._slopes[broken].take(held, 1) * direction[:, None] * (-sides[held] / hold[held])
        is_free[held[np.argpartition(harm, _CHEAPEST, axis=1)[:, :_CHEAPEST]]] = True
        return np.flatnonzero(is_free)

    def _hessian(self, kind: Kind) -> Floats:
        """A matrix over the free pieces, or only its diagonal."""
        objective, state = self._objective, self._state
        control = objective.control[self._free]
        if kind is Kind.MENDING:
            return 1 + _RELUCTANCE * self._controls.leverage[control]
        if kind is Kind.CURVED:
            hessian = self._controls.flow.curvature(state.voltages, state.prices, control)
        elif objective.curvature is not None:
            hessian = objective.curvature[control].take(control, 1)
        else:
            return self._own
        hessian.flat[:: len(control) + 1] += self._own
        return hessian
