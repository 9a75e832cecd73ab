"""A region's subproblems for the conic solver, which also proves that a region is empty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy import clock
from dualproxy.closing.proof import Fact
from dualproxy.closing.subproblems import (
    NEGLIGIBLE,
    Goal,
    Multipliers,
    RelaxedPoint,
    SubproblemResult,
    Subproblems,
)
from dualproxy.exact.inequalities import Inequality
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.matrices import times
from dualproxy.relaxations.sdp.chords import chords_of
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.program import Cone, ConeProgram
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.sdp.answer import TOLERANCE
from dualproxy.solvers.sdp.interior import TUNINGS, Iterate, last_iterate

# A range needs few digits.
_ROUGH = TUNINGS[0]._replace(cost_unit=1, tolerance=1e-4, iterations=50)
# A solver's narrowed limits on currents allow this much more, per unit, and so have an interior.
_ROOM = 1e-5
# A bound may be off the solver's least cost by this share of it.
_LOST = 0.2


class _Posed(NamedTuple):
    """The facts, and then the limits on currents that their narrower voltages give."""

    facts: Sequence[Fact]
    currents: Integers  # which of the relaxation's rows these are
    scale: Floats
    program: ConeProgram


class ConicSubproblems(Subproblems):
    def __init__(self, relaxation: SdpRelaxation, load: Loads, deadline: float) -> None:
        # With secants in its solves, a search can stall where it otherwise closes the gap at once.
        relaxation = replace(relaxation.with_secants(load), has_secants=False)
        super().__init__(relaxation, load, deadline)
        self._form = ConicForm(relaxation)
        self._program = self._form.program(load.pd[0], load.qd[0])
        # The cost is posed around a solution, since only its last digits are at stake.
        self._centre = np.zeros(len(self._program.linear))

    def least_cost(
        self, facts: Sequence[Fact], w_ranges: Floats, goal: Goal, stake: float
    ) -> SubproblemResult:
        posed, results = self._posed(facts, w_ranges), []
        # Thin cuts sometimes make the quickest settings break down.
        for tuning in TUNINGS:
            if iterate := last_iterate(posed.program, tuning, self._seconds_left()):
                results.append(result := self._at_least_cost(posed, iterate, goal, stake))
                if _is_accurate(result, iterate, goal, stake):
                    return result
        return max(results, key=lambda each: each.bound, default=SubproblemResult())

    def limit(
        self,
        facts: Sequence[Fact],
        w_ranges: Floats,
        goal: Goal,
        stake: float,
        known: Inequality,
        width: float,
    ) -> SubproblemResult:
        posed = self._posed(facts, w_ranges)
        objective = self._over_products([known]).toarray()[0]
        linear = objective @ self._form.variables.products
        program = posed.program._replace(
            quadratic=0 * linear, linear=linear, constant=known.constant, price=width
        )
        if goal.with_costs:
            program = program.with_rows(*self._cap(goal.bound, stake))
        iterate = last_iterate(program, _ROUGH, self._seconds_left())
        if iterate is None:
            return SubproblemResult()
        of_cap = iterate.of_cones[len(posed.program.offset) :][:2].sum() / 2
        weight = stake / max(of_cap, 1e-9 * width) if goal.with_costs else 1.0
        if iterate.is_ray:
            return self._from_ray(posed, weight * iterate.of_cones, goal)
        multipliers = self._multipliers(posed, weight * iterate.of_cones, weight * width)
        solution = self._solution(posed, iterate)
        return self._limit_from(multipliers, weight, solution, goal, known, width)

    def _at_least_cost(
        self, posed: _Posed, iterate: Iterate, goal: Goal, stake: float
    ) -> SubproblemResult:
        if iterate.is_ray:
            depth = max(float(-posed.program.offset @ iterate.of_cones), 1e-30)
            scale = 100 * (abs(goal.bound) + abs(self._program.constant) + self._form.price) / depth
            return self._from_ray(posed, iterate.of_cones * scale, goal)
        self._centre, multipliers = iterate.x, self._multipliers(posed, iterate.of_cones, stake)
        dual = self._dual(multipliers, goal, stake) if goal.with_costs else None
        return SubproblemResult(dual, self._solution(posed, iterate))

    def _from_ray(self, posed: _Posed, of_cones: Floats, goal: Goal) -> SubproblemResult:
        return SubproblemResult(self._dual(self._multipliers(posed, of_cones, 0), goal, 0))

    def _seconds_left(self) -> float:
        return clock.left_until(self._deadline)

    def _posed(self, facts: Sequence[Fact], w_ranges: Floats) -> _Posed:
        network, rows = self.relaxation.network, self.relaxation.rows
        low, high = w_ranges.T
        is_narrowed = (low > network.vmin**2) | (high < network.vmax**2)
        # A current that must be 0 does not gain from narrower voltages.
        gains = rows.caps @ is_narrowed > _ROOM
        chords = chords_of(self.relaxation, w_ranges)
        chords = chords.only(gains[chords.row - rows.groups.current.start])
        inequalities = [fact.inequality for fact in facts]
        over_products = self._over_products(inequalities)
        constants = [inequality.constant for inequality in inequalities]
        offset = np.append(constants, chords.constant + _ROOM)

        parts = [over_products @ self._form.variables.products, self._form.room_under(chords)]
        matrix = sparse.vstack(parts, "csr")
        scale = 1 / np.maximum(abs(matrix).sum(axis=1), 1e-6)
        cones = [Cone("non-negative", len(offset))]
        program = self._program.with_rows(times(scale, matrix), scale * offset, cones)
        return _Posed(facts, chords.row, scale, program)

    def _cap(self, most: float, stake: float) -> tuple[sparse.csr_array, Floats, list[Cone]]:
        """`|y|^2 <= t`: the cost's curvature is at most what its tangent leaves, in stakes."""
        quadratic, linear, constant, centre = *self._program[:3], self._centre
        slope = -(linear + quadratic * centre) / stake
        left = (most - constant + quadratic @ centre**2 / 2) / stake
        curved = np.flatnonzero(quadratic)
        roots = sparse.diags_array(np.sqrt(quadratic / (2 * stake)), format="csr")[curved]
        matrix = sparse.vstack([sparse.csr_array(np.array([slope, slope]) / 2), roots], "csr")
        offset = np.append([(left + 1) / 2, (left - 1) / 2], -roots @ centre)
        return matrix, offset, [Cone("second-order", len(offset))]

    def _own_multipliers(self, posed: _Posed, of_cones: Floats) -> Floats:
        return of_cones[len(self._program.offset) :][: len(posed.scale)] * posed.scale

    def _solution(self, posed: _Posed, iterate: Iterate) -> RelaxedPoint:
        worth = self._own_multipliers(posed, iterate.of_cones).tolist()
        balance = self._form.multipliers(iterate.of_cones)[0][self.relaxation.rows.groups.balance]
        return RelaxedPoint(
            entries=self.relaxation.pattern,
            products=self._form.variables.products @ iterate.x,
            objective=iterate.objective,
            reactive_prices=np.split(balance, 2)[1],
            worth=dict(zip(posed.facts, worth, strict=False)),
        )

    def _multipliers(self, posed: _Posed, of_cones: Floats, stake: float) -> Multipliers:
        """Without those that are negligible."""
        rows = self.relaxation.rows
        of_facts, of_currents = np.split(self._own_multipliers(posed, of_cones), [len(posed.facts)])
        of_facts = np.where(of_facts > NEGLIGIBLE * stake, of_facts, 0)

        def of_rows(added: Floats) -> tuple[Floats, Floats]:
            squares = of_currents @ rows.matrix[posed.currents]
            multipliers, shift = self._form.multipliers(of_cones, added + squares)
            np.add.at(multipliers, posed.currents, of_currents)
            of_limits = slice(rows.groups.balance.stop, None)
            is_used = np.abs(multipliers) * rows.size > NEGLIGIBLE * stake
            multipliers[of_limits] *= is_used[of_limits]
            return multipliers, shift

        return Multipliers(dict(zip(posed.facts, of_facts.tolist(), strict=True)), of_rows)


def _is_accurate(result: SubproblemResult, iterate: Iterate, goal: Goal, stake: float) -> bool:
    bound = result.bound
    if iterate.is_ray or bound >= goal.bound:
        return bound >= goal.bound
    is_close = not goal.with_costs or abs(iterate.objective - bound) <= _LOST * stake
    return is_close and iterate.residual <= TOLERANCE
