"""Sequential quadratic programming in the controls, until a power flow breaks no limit."""

from typing import NamedTuple

import numpy as np

from dualproxy.dispatching.aim import Aim
from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.objectives import Objective
from dualproxy.dispatching.step import Attention, Kind, Move, State, Step
from dualproxy.grid.arrays import Floats

_MOST_STEPS, _MOST_MENDS, _MOST_CORRECTIONS, _MOST_HALVINGS = 20, 5, 5, 3
_GUESSED_STEPS = 3
# Corrections go on while each leaves at most this share of the largest excess.
_PROGRESS = 0.6
_FEASIBLE = 1e-9  # as a share of a unit
_LEAST_SIZE = 1e-7  # of an objective


class _Plan(NamedTuple):
    step: Step
    aim: Aim
    move: Move


class Descent:
    """For one instance, whose loads are in `fixed_inputs`. It may start from any state."""

    def __init__(
        self, controls: Controls, objective: Objective, fixed_inputs: Floats, start: State
    ) -> None:
        self._controls, self._objective, self._fixed_inputs = controls, objective, fixed_inputs
        is_priced = (start.prices != 0) & (controls.excess(start.quantities) > -np.inf)
        self._attention = Attention(is_priced, np.zeros(len(objective.control), bool))
        self._attention.limits[controls.balances] = True
        self._start = start

    def end(self) -> State | None:
        """A state near a local optimum that breaks no limit, or None if it finds none."""
        objective, state, moves = self._objective, self._start, 0
        for _ in range(_MOST_STEPS):
            kind = Kind.GUESSED if moves < _GUESSED_STEPS else Kind.CURVED
            if (plan := self._planned(state, kind)) is None:
                return None
            terms, forgone = objective.terms(plan.move.values), plan.step.forgone(plan.move)
            size = max(np.abs(terms).sum(), _LEAST_SIZE)
            if forgone > max(objective.SHORT * size, plan.move.length):
                continue  # better planned again with more pieces than followed
            prices = np.zeros(len(state.prices))
            prices[plan.step.rows] = plan.move.prices
            if (reached := self._settled(state._replace(prices=prices), plan.move)) is None:
                return None
            state, moves = reached, moves + 1
            if plan.move.length > objective.SHORT * size or forgone > objective.UNSAVED * size:
                continue
            # The optimum is about the plan's value, with the price of what the grid's bends undid.
            optimum = terms.sum() + plan.move.prices @ plan.aim.error(plan.move, state)
            if (mended := self._mended(plan, state)) is not None:
                terms = objective.terms(self._controls.balanced(mended.values, mended.quantities))
                if terms.sum() - optimum <= objective.UNSAVED * max(np.abs(terms).sum(), size):
                    return mended
        return None

    def _mended(self, plan: _Plan, state: State) -> State | None:
        """A feasible state near the one that this plan has reached."""
        for _ in range(_MOST_MENDS):
            state, is_feasible = self._corrected(plan, state)
            if is_feasible:
                return state
            if (mend := self._planned(state, Kind.MENDING)) is None:
                return None
            if (reached := self._settled(state, mend.move)) is None:
                return None
            plan, state = mend, reached
        return None

    def _corrected(self, plan: _Plan, state: State) -> tuple[State, bool]:
        """Solves the same QP again, with limits that allow for the bends that the last move met."""
        step, aim, move = plan
        last_excess = np.inf
        for left in reversed(range(_MOST_CORRECTIONS + 1)):
            excess = self._controls.excess(state.quantities, state.values)
            if (worst := excess.max()) <= _FEASIBLE:
                return state, True
            is_broken = excess > _FEASIBLE
            self._attention.limits[is_broken] = True
            lacks_rows = np.count_nonzero(is_broken) > np.count_nonzero(is_broken[step.rows])
            if lacks_rows or worst > _PROGRESS * last_excess or not left:
                break
            aim.learn(move, state)
            if (again := step.move(*aim.ranges())) is None:
                break
            if (reached := self._settled(state, again)) is None:
                break
            move, state, last_excess = again, reached, worst
        return state, False

    def _planned(self, state: State, kind: Kind) -> _Plan | None:
        """With all pieces, if the likely ones cannot meet the limits."""
        while True:
            step = Step(self._controls, self._objective, state, self._attention, kind)
            aim = Aim(self._controls, step.rows, state)
            if (move := step.move(*aim.ranges())) is not None:
                return _Plan(step, aim, move)
            if self._attention.pieces.all():
                return None
            self._attention.pieces[:] = True

    def _settled(self, start: State, move: Move) -> State | None:
        """After the move, or after a part of it if the power flow fails there."""
        controls, values = self._controls, move.values
        for _ in range(1 + _MOST_HALVINGS):
            quantities = controls.flow.settle(start.voltages, self._fixed_inputs, values)
            if quantities is not None:
                return State(values, quantities[controls.layout.voltages], quantities, start.prices)
            values = (values + start.values) / 2
        return None
