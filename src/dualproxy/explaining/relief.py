"""What Ipopt can serve of an instance, and the few limits that keep it from serving all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.explaining.binding import (
    NEGLIGIBLE_PRICE,
    Binding,
    binding_limits,
    lifted,
    limit_prices,
)
from dualproxy.explaining.islands import cut_off_buses
from dualproxy.explaining.least_shed import Sheddable, shedding_network
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import CHANGES, Instances
from dualproxy.grid.network import Network

MOST_LIMITS = 10
# Per unit. An interior point sheds less than this where it needs to shed nothing.
_CRUMB = 1e-6
# So many of the weightiest limits are each lifted on trial: in the first round, and in later ones.
_FIRST_TRIALS, _LATER_TRIALS = 4, 2
# A gain counts if it is this share of the shed, or of the best limit's gain.
_WORTHWHILE = 0.1


class Shed(NamedTuple):
    """A local optimum of shedding. Its dispatch has passed the check at the loads that are left."""

    total: float  # MW
    by_bus: Floats  # MW; 0 for mere crumbs
    point: Dispatches  # of `shedding_network`
    binding: list[Binding]
    stress: Floats  # for each bus, the MW of shed that one more MVA of load there can cause

    @property
    def buses(self) -> Integers:
        """The positions of those that shed, the largest amount first."""
        return np.argsort(-self.by_bus, kind="stable")[: np.count_nonzero(self.by_bus)]


class Lift(NamedTuple):
    binding: Binding
    round: int  # it is lifted after the first limit of each earlier round; it may bind before that
    gain: float  # MW less to shed when it is lifted too; NaN if Ipopt failed


class Relief(NamedTuple):
    shed: Shed
    lifts: list[Lift]
    left: float  # MW still shed with the first limit of each round lifted; 0 for crumbs


class Shedder:
    """Ipopt on one instance, which is a network with its own loads."""

    def __init__(self, network: Network) -> None:
        self._network, self._loads = network, Sheddable.of(network)
        self._solver = LocalSolver(self._posed(network))

    def least(self, lifts: Sequence[Binding] = (), start: Shed | None = None) -> Shed | None:
        """With these limits lifted. None if Ipopt finds no way to serve any part of the load."""
        network = lifted(self._network, lifts)
        posed, fields = self._posed(network), {binding.field for binding in lifts}
        # A solver takes longer to build than to run, but instances cannot change DC lines.
        solver = self._solver if fields <= set(CHANGES) else LocalSolver(posed)
        changes = {name: getattr(posed, name)[None] for name in fields & set(CHANGES)}
        instance = replace(Instances.nominal(network), changes=changes)
        point, prices = solver.optimise_with_prices(instance, start and start.point)

        shed = np.zeros(network.buses)
        shed[self._loads.bus] = point.pg[0, network.generators :]
        shed = np.where(shed > TOLERANCE * network.base_mva, np.minimum(shed, network.pd), 0)
        kept = 1 - np.divide(shed, network.pd, out=np.zeros(network.buses), where=shed > 0)
        rest = Instances.single(network.pd * kept, network.qd * kept)
        if not check(network, rest, own_part(network, point), 10 * TOLERANCE).feasible[0]:
            return None
        least = NEGLIGIBLE_PRICE * network.base_mva
        binding = binding_limits(network, limit_prices(network, prices, 0), least)
        by_bus = np.where(shed > _CRUMB * network.base_mva, shed, 0)
        stress = np.hypot(prices.active[0], prices.reactive[0]) / network.base_mva
        return Shed(float(shed.sum()), by_bus, point, binding, stress)

    def _posed(self, network: Network) -> Network:
        """A load that is cut off has no choice, and Ipopt stalls unless it is told so."""
        posed, loads = shedding_network(network), self._loads
        is_lost = cut_off_buses(self._network)[loads.bus]
        arrays = {name: getattr(posed, name).copy() for name in ("pmin", "pmax", "qmin", "qmax")}
        for name, values in arrays.items():
            whole = loads.active if name.startswith("p") else loads.reactive
            values[network.generators :][is_lost] = whole[is_lost]
        return replace(posed, **arrays)


def own_part(network: Network, point: Dispatches) -> Dispatches:
    """A point of `shedding_network`, without the generators that stand for shedding."""
    assert point.qg is not None
    own = slice(network.generators)
    return replace(point, pg=point.pg[:, own], qg=point.qg[:, own])


def relief_of(network: Network, rounds: int = MOST_LIMITS) -> Relief | None:
    """Lifts one limit in each round, until nothing is shed or the `rounds` are over.

    The first round also names the other limits that would gain much. None if Ipopt fails at once.
    """
    shedder = Shedder(network)
    if (first := shedder.least()) is None:
        return None
    shed, chain, others = first, list[Lift](), list[Lift]()
    while shed.by_bus.any() and len(chain) < rounds:
        trials = _trials(shedder, shed, chain)
        if not (solved := [(lift, after) for lift, after in trials if after]):
            others += [] if chain else [lift for lift, _ in trials]
            break
        best, after = max(solved, key=lambda trial: trial[0].gain)
        # Lines in parallel gain nothing until all are lifted, but their prices tell.
        if best.gain < _WORTHWHILE * shed.total:
            best, after = solved[0]
        if not chain:
            least = _WORTHWHILE * max(best.gain, _WORTHWHILE * shed.total)
            others = [lift for lift, _ in solved if lift.gain >= least]
        chain.append(best)
        shed = after
    named = {_identity(lift.binding) for lift in chain}
    others = [lift for lift in others if _identity(lift.binding) not in named]
    others = sorted(others, key=lambda lift: -lift.gain)[: MOST_LIMITS - len(chain)]
    return Relief(first, [*chain[:1], *others, *chain[1:]], float(shed.by_bus.sum()))


def curing_first(network: Network, bindings: list[Binding]) -> list[Binding]:
    """For an instance that no shedding cures: first the limits that leave least shed if lifted."""
    if len(bindings) < 2:
        return bindings
    shedder = Shedder(network)
    after = {one: shedder.least([one]) for one in bindings[:_FIRST_TRIALS]}
    left = {one: shed.by_bus.sum() for one, shed in after.items() if shed}
    return sorted(bindings, key=lambda one: left.get(one, np.inf))


def _trials(shedder: Shedder, shed: Shed, chain: list[Lift]) -> list[tuple[Lift, Shed | None]]:
    """The weightiest limits, each with the least shed when it is lifted after those of `chain`."""
    earlier = [lift.binding for lift in chain]
    fresh = [one for one in shed.binding if _identity(one) not in map(_identity, earlier)]
    trials: list[tuple[Lift, Shed | None]] = []
    for binding in fresh[: _LATER_TRIALS if chain else _FIRST_TRIALS]:
        after = shedder.least([*earlier, binding], shed)
        gain = max(shed.total - after.total, 0) if after else np.nan
        trials.append((Lift(binding, len(chain) + 1, gain), after))
        if chain and after and not after.by_bus.any():
            break
    return trials


def _identity(binding: Binding) -> tuple[str, tuple[int, ...]]:
    return binding.field, binding.place
