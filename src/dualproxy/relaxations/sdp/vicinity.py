"""The buses near an outage, and a small grid that stands for them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from dualproxy.grid.admittances import Complexes, branch_admittances
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.instances import GENERATOR_DATA
from dualproxy.grid.network import Network
from dualproxy.relaxations.matrices import selection, times

# Vicinities start from this many buses, besides the ends of the outages.
_SIZES = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 26)
# A part of the grid that a vicinity cuts off joins it, if it has at most this many buses. Fixed
# prices there would hold those of the buses that it hangs on.
_POCKET = 12
# This share of each bus's admittance, to the ground, gives every island's angles a solution.
_GROUNDING = 1e-9
_NEGLIGIBLE = 1e-9
_UNLIMITED_AND_FREE = dict(
    zip(GENERATOR_DATA, (-np.inf, np.inf, -np.inf, np.inf, 0, 0, 0), strict=True)
)
_PLAIN_BRANCH = {
    **dict.fromkeys(("charging", "shift", "end_gs", "end_bs", "limits_current"), 0),
    **{"tap": 1, "rate": np.inf, "angle_min": -np.inf, "angle_max": np.inf},
}


class Vicinity(NamedTuple):
    is_inside: Flags
    width: int  # about the buses of its largest block, which decides the work of a solve


def vicinities(network: Network, opened: Integers) -> Iterator[Vicinity]:
    """Ever larger ones, along the detours that the flows of these open branches take."""
    start, end = (selection(bus, network.buses) for bus in (network.from_bus, network.to_bus))
    links = start.T @ end + end.T @ start
    ends = np.union1d(network.from_bus[opened], network.to_bus[opened])
    detoured = (start + end).T @ _detoured(network, start - end, opened)
    detoured[ends] = np.inf
    ranked = np.argsort(-detoured, kind="stable")
    for size in _SIZES:
        outside = ranked[len(ends) + size :]
        _, part = connected_components(links[outside][:, outside], directed=False)
        is_inside = np.ones(network.buses, bool)
        is_inside[outside] = np.bincount(part)[part] <= _POCKET
        inner, outer = (len(set(side)) for side in links[is_inside][:, ~is_inside].nonzero())
        yield Vicinity(is_inside, inner + min(inner, outer))


def _detoured(network: Network, incidence: sparse.csr_array, opened: Integers) -> Floats:
    """The share of the open branches' flows that each branch takes over, as direct current."""
    admittance = 1 / np.hypot(network.r, network.x)
    admittance[network.open_branches] = 0
    flows = times(admittance, incidence)
    balance = incidence.T @ flows
    balance += sparse.diags_array(_GROUNDING * (1 + balance.diagonal()))
    angles = splu(balance.tocsc(), "MMD_AT_PLUS_A").solve(incidence[opened].T.toarray())
    return np.abs(flows @ angles).sum(axis=1)


class SmallGrid(NamedTuple):
    """The buses of a vicinity, with the same currents as in the whole grid.

    An inside bus with one outside neighbour keeps it. One with several gets a *stand-in* for them,
    whose voltage is a weighted mean of theirs. That keeps a hub from making a large block.
    """

    network: Network  # its buses are `buses` and then the stand-ins, and likewise its branches
    buses: Integers
    branches: Integers
    is_priced: Flags  # for each of its buses. The others have a free generator, and so no balance
    replaced: Integers  # the buses that the stand-ins are for
    weights: Complexes  # the stand-ins' voltages from theirs; the sizes in a row add up to 1


def small_grid(network: Network, is_inside: Flags) -> SmallGrid:
    ends = np.array([network.from_bus, network.to_bus])
    # Of each branch that leaves the vicinity, `side` is the end that is inside.
    side, crossing = np.nonzero(is_inside[ends] & ~is_inside[ends[::-1]])
    near, far = ends[side, crossing], ends[1 - side, crossing]
    pairs = np.unique([near, far], axis=1)
    is_kept = is_inside.copy()
    is_kept[pairs[1, np.bincount(pairs[0])[pairs[0]] == 1]] = True
    buses = np.flatnonzero(is_kept)
    branches = np.flatnonzero(is_inside[ends].any(axis=0) & is_kept[ends].all(axis=0))

    # The branches to replaced buses become a shunt, and plain branches to the stand-ins.
    side, crossing, near, far = np.array([side, crossing, near, far])[:, ~is_kept[far]]
    replaced, column = np.unique(far, return_inverse=True)
    row, admittances = np.searchsorted(buses, near), branch_admittances(network)
    shunt = (network.gs + 1j * network.bs)[buses]
    np.add.at(shunt, row, admittances[3 * side, crossing])
    mutual = np.zeros((len(buses), len(replaced)), complex)
    np.add.at(mutual, (row, column), admittances[1 + side, crossing])
    series, weights = _through_stand_ins(-mutual)
    shunt -= series.sum(axis=1)
    start, stand_in = np.nonzero(series)
    impedance = 1 / series[start, stand_in]

    # A DC line ties the prices of its two ends, so they stay.
    has_prices = is_inside & ~np.isin(np.arange(network.buses), network.dc_ends)
    is_priced = np.pad(has_prices[buses], (0, len(weights)))
    small = Network(
        base_mva=network.base_mva,
        bus_id=np.arange(len(is_priced)),
        isolated_bus_id=np.zeros(0, np.int64),
        **_extended(network, buses, len(weights), {"pd": 0, "qd": 0, "vmin": 0}),
        vmax=np.append(network.vmax[buses], np.sqrt(abs(weights) @ network.vmax[replaced] ** 2)),
        gs=np.pad(shunt.real, (0, len(weights))),
        bs=np.pad(shunt.imag, (0, len(weights))),
        **_generators(network, buses, is_priced),
        from_bus=np.append(np.searchsorted(buses, network.from_bus[branches]), start),
        to_bus=np.append(np.searchsorted(buses, network.to_bus[branches]), len(buses) + stand_in),
        r=np.append(network.r[branches], impedance.real),
        x=np.append(network.x[branches], impedance.imag),
        **_extended(network, branches, len(start), _PLAIN_BRANCH),
        open_branches=np.flatnonzero(np.isin(branches, network.open_branches)),
    )
    return SmallGrid(small, buses, branches, is_priced, replaced, weights)


def _generators(network: Network, buses: Integers, is_priced: Flags) -> dict[str, Any]:
    """A small grid's: those at its priced buses, and a free one at each other bus."""
    own = np.flatnonzero(np.isin(network.gen_bus, buses[is_priced[: len(buses)]]))
    unpriced, is_tied = np.flatnonzero(~is_priced), np.isin(network.tied_gen, own)
    arrays = _extended(network, own, len(unpriced), _UNLIMITED_AND_FREE)
    arrays["gen_bus"] = np.append(np.searchsorted(buses, network.gen_bus[own]), unpriced)
    # A network needs a generator. One more, which can make nothing, changes nothing.
    arrays = {name: np.insert(values, len(values), 0, axis=0) for name, values in arrays.items()}
    tied = np.searchsorted(own, network.tied_gen[is_tied])
    return arrays | {"tied_gen": tied, "tied_ratio": network.tied_ratio[is_tied]}


def _through_stand_ins(admittances: Complexes) -> tuple[Complexes, Complexes]:
    """`series` and independent rows of `weights`, whose product is `admittances`."""
    if not admittances.any():
        return admittances[:, :0], admittances[:0]
    triangle, order = linalg.qr(admittances.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    rows = admittances[order[: (pivots > _NEGLIGIBLE * pivots[0]).sum()]]
    turn = np.exp(1j * np.angle(rows.sum(axis=1)))
    weights = rows / (turn * np.abs(rows).sum(axis=1))[:, None]
    series = admittances @ np.linalg.pinv(weights)
    return np.where(np.abs(series) > _NEGLIGIBLE * pivots[0], series, 0), weights


def _extended(
    network: Network, kept: Integers, count: int, values: Mapping[str, float]
) -> dict[str, Any]:
    """Some entries of the network's arrays of these names, and then `count` of these values."""
    arrays = {name: getattr(network, name)[kept] for name in values}
    return {
        name: np.concatenate([own, np.full((count, *own.shape[1:]), values[name])])
        for name, own in arrays.items()
    }
