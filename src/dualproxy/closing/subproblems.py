"""The relaxation within a region. What a solve proves is found by the exact check itself."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.closing.proof import CaseDual, Fact
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.loads import Loads
from dualproxy.grid.rationals import round_down
from dualproxy.relaxations.sdp.entries import Entries
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation

# A premise is left out if its multiplier is below this share of what is at stake.
NEGLIGIBLE = 1e-5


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

    @property
    def bound(self) -> float:
        return self.dual.bound if self.dual else -math.inf


class Multipliers(NamedTuple):
    """A solver's, in $/h."""

    of_facts: Mapping[Fact, float]
    # Those of the relaxation's rows, and the shift of the diagonal. They depend on what the
    # premises put in the Lagrangian, over `W`.
    of_rows: Callable[[Floats], tuple[Floats, Floats]]


class Subproblems(ABC):
    """For one instance. Threads can share it."""

    def __init__(self, relaxation: SdpRelaxation, load: Loads, deadline: float) -> None:
        self.relaxation, self.price = relaxation, relaxation.supply.price
        self._load, self._deadline, self._exact = load, deadline, ExactSdp(relaxation.network)

    @abstractmethod
    def least_cost(
        self, facts: Sequence[Fact], w_ranges: Floats, goal: Goal, stake: float
    ) -> SubproblemResult:
        """`stake` is about how far the region's bound is from the goal, in $/h."""

    @abstractmethod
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

    def _limit_from(
        self,
        multipliers: Multipliers,
        weight: float,
        solution: RelaxedPoint,
        goal: Goal,
        known: Inequality,
        width: float,
    ) -> SubproblemResult:
        """The multipliers are those of the cost, plus `weight` times the limited quantity."""
        # The dual's value falls as this constant rises. It starts where it narrows nothing.
        far = known.opposite._replace(constant=10 * width + 10 - known.constant)
        dual = self._dual(multipliers, goal, weight * width, Exclusion(far, weight))
        if dual is None or dual.bound == -math.inf:
            return SubproblemResult()
        lacking = (Fraction(goal.bound) - Fraction(dual.bound)) / Fraction(weight)
        enough = round_down(Fraction(far.constant) - lacking)
        beyond = far._replace(constant=min(enough, 2 * width - known.constant))
        return SubproblemResult(
            dual._replace(bound=goal.bound), solution, Exclusion(beyond, weight)
        )

    def _over_products(self, inequalities: Sequence[Inequality]) -> sparse.csr_array:
        table = table_of(inequalities)
        (first, second), (of_first, of_second, re, im, _) = table.T[:2].astype(int), table.T[2:]
        return self.relaxation.pattern.real_parts(
            len(table),
            np.tile(np.arange(len(table)), 3),
            np.concatenate([of_first, of_second, re - 1j * im]),
            np.concatenate([first, second, first]),
            np.concatenate([first, second, second]),
        )

    def _dual(
        self, multipliers: Multipliers, goal: Goal, stake: float, extra: Exclusion | None = None
    ) -> CaseDual | None:
        """Its bound counts the `extra` premise, which is not among its own. None if rejected."""
        relaxation = self.relaxation if goal.with_costs else self.relaxation.without_costs
        of_facts, extras = multipliers.of_facts, [extra] if extra else []
        inequalities = [*(fact.inequality for fact in of_facts), *(each.beyond for each in extras)]
        weights = np.array([*of_facts.values(), *(each.multiplier for each in extras)])
        added = -weights @ self._over_products(inequalities)
        of_rows, shift = multipliers.of_rows(added)
        vectors = relaxation.certificate(relaxation.settled(of_rows, shift, added), added)

        # A narrower voltage counts wherever a current is limited, whatever its own multiplier.
        over_w = of_rows[relaxation.rows.groups.current] @ relaxation.rows.caps
        premises = {
            fact: multiplier
            for fact, multiplier in of_facts.items()
            if multiplier or _limits_voltage(fact, over_w > NEGLIGIBLE * stake)
        }
        assumed = [(fact.inequality, multiplier) for fact, multiplier in premises.items()]
        loads = {"pd": self._load.pd[0], "qd": self._load.qd[0]}
        try:
            value = self._exact.bound({**vectors, **loads}, goal.with_costs, [*assumed, *extras])
        except Rejected:
            return None
        return CaseDual(vectors, premises, round_down(value))


def table_of(inequalities: Sequence[Inequality]) -> Floats:
    """A row for each, and a column for each field."""
    return np.array(inequalities, dtype=np.float64).reshape(-1, len(Inequality._fields))


def _limits_voltage(fact: Fact, at: Flags) -> bool:
    return fact.inequality.first == fact.inequality.second and at[fact.inequality.first]
