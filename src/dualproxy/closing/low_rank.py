"""A region's subproblems for the low-rank solver. Each starts from the last least cost.

They have every injection row and its secant. Ipopt gives no ray, so they serve only a goal with
costs, and a solve that fails proves nothing.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dualproxy.closing.narrowed import Aim, NarrowedProgram
from dualproxy.closing.proof import Fact
from dualproxy.closing.subproblems import (
    Goal,
    Multipliers,
    RelaxedPoint,
    SubproblemResult,
    Subproblems,
)
from dualproxy.exact.inequalities import Inequality
from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.solvers.memory import MEMORY
from dualproxy.solvers.sdp.answer import TOLERANCE
from dualproxy.solvers.sdp.low_rank.climb import LAST, MIDDLE
from dualproxy.solvers.sdp.low_rank.legs import Foothold, Leg, Legs, Reached
from dualproxy.solvers.sdp.low_rank.program import Point
from dualproxy.solvers.sdp.low_rank.solver import forecast_for

# New cuts make the start infeasible, so it is pushed well inside, and the barrier raised as far.
_PUSH = 1e-3
_TO_LIMIT = MIDDLE._replace(iterations=50, push=_PUSH)
_TO_LEAST_COST = MIDDLE._replace(iterations=100, push=_PUSH)
# A range's width is worth so many stakes in the objective, and at least so many typical prices for
# each bus, beside which the barrier is slight.
_STAKES, _PRICES_A_BUS = 4, 0.02
_LEAST_OF_CAP = 1e-3
# The dual of a point that breaks a row by more than this is not worth the exact check.
_HOPELESS = 2e-2
# A bound that is off the solver's least cost by this share of the stake gets a last leg.
_LOST = 0.05


class LowRankSubproblems(Subproblems):
    def __init__(self, foothold: Foothold, load: Loads, deadline: float) -> None:
        super().__init__(foothold.program.relaxation, load, deadline)
        self._foothold = foothold

    def least_cost(
        self, facts: Sequence[Fact], w_ranges: Floats, goal: Goal, stake: float
    ) -> SubproblemResult:
        program = self._narrowed(facts, w_ranges)
        legs = Legs(program, self._deadline)
        reached = self._run(legs, program.start._replace(barrier=_PUSH), _TO_LEAST_COST)
        result = self._at_least_cost(facts, program, reached, goal, stake)
        if not reached.residual <= TOLERANCE:
            return result
        self._foothold, cost = Foothold(program, reached), program.cost(reached.point)
        if result.bound >= (goal.bound if cost >= goal.bound else cost - _LOST * stake):
            return result
        closer = self._at_least_cost(facts, program, self._run(legs, reached, LAST), goal, stake)
        return max(result, closer, key=lambda each: each.bound)

    def limit(
        self,
        facts: Sequence[Fact],
        w_ranges: Floats,
        goal: Goal,
        stake: float,
        known: Inequality,
        width: float,
    ) -> SubproblemResult:
        worth = max(_STAKES * stake / self.price, _PRICES_A_BUS * self.relaxation.network.buses)
        program = self._narrowed(facts, w_ranges, aim := Aim(known, worth / width, goal.bound))
        products = program.products(program.start.point)
        room = (self._over_products([known]) @ products)[0] + known.constant
        start = program.start_with_room(room + _PUSH / aim.weight)._replace(barrier=_PUSH)
        reached = self._run(Legs(program, self._deadline), start, _TO_LIMIT)
        if not _is_promising(reached):
            return SubproblemResult()
        of_cap = max(program.of_cap(reached.point), _LEAST_OF_CAP)
        point = reached.point._replace(of_rows=reached.point.of_rows / of_cap)
        multipliers, solution = self._read(facts, program, point)
        weight = aim.weight * self.price / of_cap
        return self._limit_from(multipliers, weight, solution, goal, known, width)

    def _narrowed(
        self, facts: Sequence[Fact], w_ranges: Floats, aim: Aim | None = None
    ) -> NarrowedProgram:
        inequalities = [fact.inequality for fact in facts]
        return NarrowedProgram(self._foothold, self._load, inequalities, w_ranges, aim)

    def _run(self, legs: Legs, start: Reached, leg: Leg) -> Reached:
        with MEMORY.of(forecast_for(self.relaxation.network).memory):
            return legs.run(start, leg)

    def _at_least_cost(
        self,
        facts: Sequence[Fact],
        program: NarrowedProgram,
        reached: Reached,
        goal: Goal,
        stake: float,
    ) -> SubproblemResult:
        if not _is_promising(reached):
            return SubproblemResult()
        multipliers, solution = self._read(facts, program, reached.point)
        return SubproblemResult(self._dual(multipliers, goal, stake), solution)

    def _read(
        self, facts: Sequence[Fact], program: NarrowedProgram, point: Point
    ) -> tuple[Multipliers, RelaxedPoint]:
        of_facts = dict(zip(facts, program.of_inequalities(point).tolist(), strict=True))
        prices = program.multipliers(point)[0][self.relaxation.rows.groups.balance]
        solution = RelaxedPoint(
            entries=self.relaxation.pattern,
            products=program.products(point),
            objective=program.cost(point),
            reactive_prices=np.split(prices, 2)[1],
            worth=of_facts,
        )
        return Multipliers(of_facts, partial(program.multipliers, point)), solution


def _is_promising(reached: Reached) -> bool:
    return reached.residual <= _HOPELESS and bool(np.isfinite(reached.point.of_rows).all())
