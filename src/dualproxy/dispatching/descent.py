"""Sequential quadratic programming in the controls, until a power flow breaks no limit."""

from typing import NamedTuple

import numpy as np

from dualproxy.dispatching.aim import Aim
from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.objectives import Objective
from dualproxy.dispatching.step import Attention, Kind, Move, State, Step
from dualproxy.grid.arrays import Floats

_MOST_STEPS, _MOST_MENDS, _MOST_CORRECTIONS, _MOST_HALVINGS = 20, 5, 5, 3
_GUESSED_STEPS, _SHARED_BREADTH = 3, 3
# Corrections go on while each leaves at most this share of the largest excess.
_PROGRESS = 0.6
_FEASIBLE = 1e-9  # as a share of a unit
_LEAST_SIZE = 1e-7  # of an objective


def first_step(controls: Controls, objective: Objective, start: State) -> Step:
    """One that the instances near this state can share, since it looks further afield."""
    attention = _attention_at(controls, objective, start)
    return Step(controls, objective, start, attention, Kind.GUESSED, _SHARED_BREADTH)


def _attention_at(controls: Controls, objective: Objective, start: State) -> Attention:
    limits = (start.prices != 0) & controls.is_limited
    limits[controls.balances] = True
    return Attention(limits, np.zeros(len(objective.control), bool))


class _Plan(NamedTuple):
    step: Step
    aim: Aim
    move: Move


class Descent:
    """For one instance, whose loads are in `fixed_inputs`.

    It may start from any state, and with the `first_step` that was made there for other loads.

    Attributes:
        has_diverged: whether a power flow has failed, which another start may avoid.
    """

    def __init__(
        self,
        controls: Controls,
        objective: Objective,
        fixed_inputs: Floats,
        start: State,
        first: Step | None = None,
    ) -> None:
        self._controls, self._objective, self._fixed_inputs = controls, objective, fixed_inputs
        self._attention, self._start = _attention_at(controls, objective, start), start
        self._first = first and first.again(self._attention)
        self.has_diverged = False

    def end(self) -> State | None:
        """A state near a local optimum that breaks no limit, or None if it finds none."""
        objective, state, guesses = self._objective, self._start, _GUESSED_STEPS
        for _ in range(_MOST_STEPS):
            if (plan := self._planned(state, Kind.GUESSED if guesses > 0 else Kind.CURVED)) is None:
                return None
            step, aim, move = plan
            terms, forgone = objective.terms(move.values), step.forgone(move) + aim.forgone(move)
            size = max(np.abs(terms).sum(), _LEAST_SIZE)
            if forgone > max(objective.SHORT * size, move.length):
                continue  # better planned again with more pieces than followed
            prices = np.zeros(len(state.prices))
            prices[step.rows] = move.prices
            if (reached := self._settled(state._replace(prices=prices), move)) is None:
                return None
            state, bend = reached, float(move.prices @ aim.error(move, reached))
            is_too_stiff = guesses > 0 and _held_back(move, bend) > objective.UNSAVED * size
            guesses = 0 if is_too_stiff else guesses - 1
            is_last = move.length <= objective.SHORT * size and forgone <= objective.UNSAVED * size
            if is_last and not is_too_stiff and (mended := self._mended(plan, state)):
                final = objective.terms(self._controls.balanced(mended.values, mended.quantities))
                # The optimum is about the plan's value, and the price of what the bends undid.
                if final.sum() - terms.sum() - bend <= objective.UNSAVED * max(
                    abs(final).sum(), size
                ):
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
            prepared, self._first = self._first, None
            step = prepared or Step(
                self._controls,
                self._objective,
                state,
                self._attention,
                kind,
                self._objective.breadth,
            )
            aim = Aim(self._controls, step.rows, state, is_wide=prepared is not None)
            if (move := step.move(*aim.ranges())) is not None:
                return _Plan(step, aim, move)
            if prepared is None:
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
        self.has_diverged = True
        return None


def _held_back(move: Move, bend: float) -> float:
    """What going on along the move would save, if the grid bent less than its curvature said.

    `bend` is the price of how far the rows ended from their forecast.
    """
    found = move.own_length + max(bend, 0)
    return max(move.length - found, 0) ** 2 / found if found else 0.0
