"""The relaxation within a region. What a solve proves is found by the exact check itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy import clock
from dualproxy.closing.proof import CaseDual, Fact
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.rationals import round_down
from dualproxy.relaxations.matrices import times
from dualproxy.relaxations.sdp.chords import chords_of
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.entries import Entries
from dualproxy.relaxations.sdp.injections import Injections
from dualproxy.relaxations.sdp.program import Cone, ConeProgram
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.sdp.answer import TOLERANCE
from dualproxy.solvers.sdp.interior import TUNINGS, Iterate, last_iterate

# A range needs few digits.
_ROUGH = TUNINGS[0]._replace(cost_unit=1, tolerance=1e-4, iterations=50)
# A solver's narrowed limits on currents allow this much more, per unit, and so have an interior.
_ROOM = 1e-5
# A premise is left out if its multiplier is below this share of what is at stake.
_NEGLIGIBLE = 1e-5
# A bound may be off the solver's least cost by this share of it.
_LOST = 0.2


class Goal(NamedTuple):
    """The bound that closes a region. Without costs, any positive one proves it empty."""

    bound: float
    with_costs: bool


class Exclusion(NamedTuple):
    """`dual` reaches the goal once it has this inequality too, with this multiplier."""

    beyond: Inequality
    multiplier: float


class RelaxedPoint(NamedTuple):
    """Where a solver ended. Nothing here is proven."""

    entries: Entries
    products: Floats  # W on those entries
    objective: float
    reactive_prices: Floats  # at each bus, in the unit of the objective
    worth: Mapping[Fact, float]  # to the objective, for each unit by which a fact is moved


class SubproblemResult(NamedTuple):
    dual: CaseDual | None = None
    solution: RelaxedPoint | None = None
    limit: Exclusion | None = None


class _Posed(NamedTuple):
    """The facts, and then the limits on currents that their narrower voltages give."""

    facts: Sequence[Fact]
    currents: Integers  # which of the relaxation's rows these are
    over_products: sparse.csr_array  # of the facts
    scale: Floats
    program: ConeProgram


class Subproblems:
    """For one instance. Threads can share it."""

    def __init__(self, relaxation: SdpRelaxation, pd: Floats, qd: Floats, deadline: float) -> None:
        bus = relaxation.injections.bus
        load = np.array([pd, qd])[:, bus]
        # With secants in its solves, a search can stall where it otherwise closes the gap at once.
        injections = Injections(bus, load, load)
        self.relaxation = replace(relaxation, injections=injections, has_secants=False)
        self._form, self._exact = ConicForm(self.relaxation), ExactSdp(relaxation.network)
        self._program, self._loads = self._form.program(pd, qd), {"pd": pd, "qd": qd}
        self._deadline, self.price = deadline, self._form.price
        # The cost is posed around a solution, since only its last digits are at stake.
        self._centre = np.zeros(len(self._program.linear))

    def least_cost(
        self, facts: Sequence[Fact], w_ranges: Floats, goal: Goal, stake: float
    ) -> SubproblemResult:
        """`stake` is about how far the region's bound is from the goal, in $/h."""
        posed, results = self._posed(facts, w_ranges), []
        # Thin cuts sometimes make the quickest settings break down.
        for tuning in TUNINGS:
            if iterate := last_iterate(posed.program, tuning, self._seconds_left()):
                results.append(result := self._at_least_cost(posed, iterate, goal, stake))
                if _is_accurate(result, iterate, goal, stake):
                    return result
        proven = [(result.dual.bound if result.dual else -math.inf, result) for result in results]
        return max(proven, key=itemgetter(0))[1] if proven else SubproblemResult()

    def limit(
        self,
        facts: Sequence[Fact],
        w_ranges: Floats,
        goal: Goal,
        stake: float,
        known: Inequality,
        width: float,
    ) -> SubproblemResult:
        """How far the `known` limit of a range of this width can move, at costs below the goal.

        Divided by the multiplier of that cap on the cost, the solve's dual is one for the cost.
        """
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
            return SubproblemResult(self._dual(posed, weight * iterate.of_cones, goal, stake=0))

        # The dual's value falls as this constant rises. It starts where it narrows nothing.
        far = known.opposite._replace(constant=10 * width + 10 - known.constant)
        of_cones = weight * iterate.of_cones
        dual = self._dual(posed, of_cones, goal, weight * width, Exclusion(far, weight))
        if dual is None or dual.bound == -math.inf:
            return SubproblemResult()
        lacking = (Fraction(goal.bound) - Fraction(dual.bound)) / Fraction(weight)
        enough = round_down(Fraction(far.constant) - lacking)
        beyond = far._replace(constant=min(enough, 2 * width - known.constant))
        solution = self._solution(posed, iterate)
        return SubproblemResult(
            dual._replace(bound=goal.bound), solution, Exclusion(beyond, weight)
        )

    def _at_least_cost(
        self, posed: _Posed, iterate: Iterate, goal: Goal, stake: float
    ) -> SubproblemResult:
        if iterate.is_ray:
            depth = max(float(-posed.program.offset @ iterate.of_cones), 1e-30)
            scale = 100 * (abs(goal.bound) + abs(self._program.constant) + self._form.price) / depth
            return SubproblemResult(self._dual(posed, iterate.of_cones * scale, goal, stake=0))
        self._centre = iterate.x
        dual = self._dual(posed, iterate.of_cones, goal, stake) if goal.with_costs else None
        return SubproblemResult(dual, self._solution(posed, iterate))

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
        return _Posed(facts, chords.row, over_products, scale, program)

    def _over_products(self, inequalities: Sequence[Inequality]) -> sparse.csr_array:
        table = np.array(inequalities, dtype=np.float64).reshape(-1, len(Inequality._fields))
        (first, second), (of_first, of_second, re, im, _) = table.T[:2].astype(int), table.T[2:]
        return self.relaxation.pattern.real_parts(
            len(table),
            np.tile(np.arange(len(table)), 3),
            np.concatenate([of_first, of_second, re - 1j * im]),
            np.concatenate([first, second, first]),
            np.concatenate([first, second, second]),
        )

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

    def _dual(
        self,
        posed: _Posed,
        of_cones: Floats,
        goal: Goal,
        stake: float,
        extra: Exclusion | None = None,
    ) -> CaseDual | None:
        """Its bound counts the `extra` premise, which is not among its own. None if rejected."""
        relaxation = self.relaxation if goal.with_costs else self.relaxation.without_costs
        of_facts, of_currents = np.split(self._own_multipliers(posed, of_cones), [len(posed.facts)])
        of_facts = np.where(of_facts > _NEGLIGIBLE * stake, of_facts, 0)
        added = -of_facts @ posed.over_products
        if extra:
            added -= [extra.multiplier] @ self._over_products([extra.beyond])
        squares = of_currents @ relaxation.rows.matrix[posed.currents]
        multipliers, shift = self._form.multipliers(of_cones, added + squares)
        np.add.at(multipliers, posed.currents, of_currents)
        of_limits = slice(relaxation.rows.groups.balance.stop, None)
        is_used = np.abs(multipliers) * relaxation.rows.size > _NEGLIGIBLE * stake
        multipliers[of_limits] *= is_used[of_limits]
        vectors = relaxation.certificate(relaxation.settled(multipliers, shift, added), added)

        # A narrower voltage counts wherever a current is limited, whatever its own multiplier.
        over_w = multipliers[relaxation.rows.groups.current] @ relaxation.rows.caps
        premises = {
            fact: multiplier
            for fact, multiplier in zip(posed.facts, of_facts.tolist(), strict=True)
            if multiplier or _limits_voltage(fact, over_w > _NEGLIGIBLE * stake)
        }
        assumed = [(fact.inequality, multiplier) for fact, multiplier in premises.items()]
        assumed += [extra] if extra else []
        try:
            value = self._exact.bound({**vectors, **self._loads}, goal.with_costs, assumed)
        except Rejected:
            return None
        return CaseDual(vectors, premises, round_down(value))


def _is_accurate(result: SubproblemResult, iterate: Iterate, goal: Goal, stake: float) -> bool:
    bound = result.dual.bound if result.dual else -math.inf
    if iterate.is_ray or bound >= goal.bound:
        return bound >= goal.bound
    is_close = not goal.with_costs or abs(iterate.objective - bound) <= _LOST * stake
    return is_close and iterate.residual <= TOLERANCE


def _limits_voltage(fact: Fact, at: Flags) -> bool:
    return fact.inequality.first == fact.inequality.second and at[fact.inequality.first]
