"""All that is found out about one instance."""

import math
from typing import Literal, NamedTuple

from dualproxy.ac.local_solver import LocalSolver
from dualproxy.explaining.binding import NEGLIGIBLE_PRICE, binding_limits, limit_prices
from dualproxy.explaining.islands import plain_causes
from dualproxy.explaining.least_shed import network_of
from dualproxy.explaining.proof import proven_shed
from dualproxy.explaining.rays import limits_of_ray
from dualproxy.explaining.relief import MOST_LIMITS, Relief, curing_first, own_part, relief_of
from dualproxy.grid.costs import typical_price
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.limits import ACTIVE_BALANCE
from dualproxy.grid.network import Network
from dualproxy.solvers.instances import InstanceSolver
from dualproxy.solvers.interface import Solved, SolverOptions


class LimitRow(NamedTuple):
    """A limit that matters. docs/explain.md defines the fields, which are columns."""

    limit: str
    price: float = math.nan
    unit: str = ""
    gain: float = math.nan
    round: int = 1


class Explanation(NamedTuple):
    status: Literal["feasible", "infeasible", "unsolved"]
    limits: list[LimitRow]
    shed: float = 0.0  # MW, proven
    shed_found: float = 0.0  # MW; NaN if Ipopt could serve no part of the load
    shed_at: tuple[tuple[int, float], ...] = ()  # each bus's number and MW, the largest first
    left: float = 0.0  # MW that Ipopt still sheds with the limits lifted
    causes: tuple[str, ...] = ()  # the plain ones


def explained(solver: LocalSolver, instance: Instances, relaxation: str | None) -> Explanation:
    """Of a single instance. Shedding is tried first, since Ipopt is slow to give up without it.

    Args:
        solver: of the intact grid.
        instance: its loads, and how its grid differs.
        relaxation: as for `proven_shed`.
    """
    network = network_of(solver.network, instance)
    relief = relief_of(network)
    is_served = relief is not None and not relief.shed.by_bus.any()
    if relief and is_served:
        for start in (None, own_part(network, relief.shed.point)):
            if feasible := _of_optimum(solver, instance, network, start):
                return feasible

    proof = proven_shed(network, relief and relief.shed, relaxation)
    if proof.bound > 0:
        return _of_shedding(network, relief, proof)
    if not is_served and (feasible := _of_optimum(solver, instance, network, None)):
        return feasible
    # What `certify` would try. Its ray needs no margin above a shed of 0.
    plain = InstanceSolver.named(network, relaxation or "sdp", "pair", SolverOptions())
    is_infeasible = plain.solve(Instances.nominal(network), 0).bound == math.inf
    explanation = _of_shedding(network, relief, proof)
    return explanation if is_infeasible else explanation._replace(status="unsolved")


def _of_optimum(
    solver: LocalSolver, instance: Instances, network: Network, start: Dispatches | None
) -> Explanation | None:
    point, prices = solver.optimise_with_prices(instance, start)
    if point.is_missing[0]:
        return None
    least = NEGLIGIBLE_PRICE * typical_price(solver.network)
    found = binding_limits(network, limit_prices(network, prices, 0), least)
    named = [LimitRow(one.name(network), one.price, f"$/h per {one.unit}") for one in found]
    return Explanation("feasible", named)


def _of_shedding(network: Network, relief: Relief | None, proof: Solved) -> Explanation:
    causes = plain_causes(network, Instances.nominal(network))[0]
    cut_off = [
        cause.buses[network.pd[cause.buses].argmax()] for cause in causes if cause.is_cut_off
    ]
    named = [LimitRow(name) for name in ACTIVE_BALANCE.at(network, cut_off)]
    found, shed_at, left = math.nan, [], math.nan
    if relief:
        found, left, buses = relief.shed.total, relief.left, relief.shed.buses
        shed_at = [(int(network.bus_id[bus]), float(relief.shed.by_bus[bus])) for bus in buses]
        lifts = [
            LimitRow(binding.name(network), binding.price, f"MW per {binding.unit}", gain, round_)
            for binding, round_, gain in relief.lifts
        ]
        named = named[: MOST_LIMITS - len(lifts)] + lifts
    elif proof.bound == math.inf and proof.outcome.dual is not None and not cut_off:
        leant_on = limits_of_ray(network, proof.relaxation, proof.outcome.dual)
        named = [LimitRow(binding.name(network)) for binding in curing_first(network, leant_on)]
    texts = tuple(cause.text for cause in causes)
    shed = max(proof.bound, 0.0)
    return Explanation("infeasible", named[:MOST_LIMITS], shed, found, tuple(shed_at), left, texts)
