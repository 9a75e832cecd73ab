"""Where `sdp-tight` limits the injected current, on a grid that can afford whole cliques.

Such a row needs all products among a bus and its neighbours. Where the pattern has those already,
it is free. Any other enlarges the cliques, and is taken only if a solution breaks it.
"""

from bisect import bisect

import numpy as np

from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.blocks import whole_cliques
from dualproxy.relaxations.sdp.injections import InjectionLimits, Injections, can_limit
from dualproxy.relaxations.sdp.layout import ordered_pattern
from dualproxy.relaxations.sdp.pattern import Pattern, graph_of
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.voltages import voltage_samples

# A row is broken if the excess current would absorb this much power, per unit.
_BROKEN = 1e-4
# The added rows may multiply a solve's work by this, or add the work of about a second.
GROWTH, _ALLOWANCE = 3, 1e5


def with_free_rows(relaxation: SdpRelaxation, pattern: Pattern, loads: Loads) -> SdpRelaxation:
    """With the rows, for these loads, that need no entry beyond the pattern's."""
    network, nowhere = relaxation.network, np.zeros(0, dtype=np.int64)
    grid = graph_of(network.buses, network.from_bus, network.to_bus, nowhere)
    filled = graph_of(network.buses, pattern.row, pattern.column, nowhere)
    is_free = [all(around - {bus} <= filled[bus] for bus in around) for around in grid]
    # A stored layout gives the pattern by its order and its rows, which may need fewer entries.
    return relaxation.limiting(np.flatnonzero(can_limit(network) & is_free), loads, pattern.order)


def with_broken_rows(
    plain: SdpRelaxation, solved: SdpRelaxation, products: Floats, loads: Loads, share: float = 1
) -> SdpRelaxation:
    """`solved`, with the rows that its `W` breaks most, for this share of the work allowed."""
    wanted, least = _broken_rows(solved, products, loads), _work(plain.pattern)
    most = least + share * max((GROWTH - 1) * least, _ALLOWANCE)

    def pattern(count: int) -> Pattern:
        return ordered_pattern(solved.network, np.union1d(solved.injections.bus, wanted[:count]))

    count = bisect(range(1, len(wanted) + 1), most, key=lambda count: _work(pattern(count)))
    return with_free_rows(solved, pattern(count), loads) if count else solved


def _work(pattern: Pattern) -> int:
    """About in proportion to the size of a solve's Newton systems."""
    return int((whole_cliques(pattern).sizes ** 4).sum())


def _broken_rows(relaxation: SdpRelaxation, products: Floats, loads: Loads) -> Integers:
    """The buses whose rows `W` would break, the worst first."""
    network, buses = relaxation.network, np.arange(relaxation.network.buses)
    admittances = bus_admittances(network)
    voltages = voltage_samples(relaxation.pattern, products)
    currents = admittances @ voltages
    # What is not in proportion to the bus's own voltage carries no power. It is measured by
    # itself, as the samples' error would swamp it in the whole current.
    with np.errstate(all="ignore"):
        w = (np.abs(voltages) ** 2).sum(axis=1)
        in_step = np.abs((voltages * currents.conj()).sum(axis=1)) ** 2 / w
        idle = (np.abs(currents) ** 2).sum(axis=1) - in_step
        p, q = np.split(relaxation.rows.matrix[relaxation.rows.groups.balance] @ products, 2)
        w, low, high = products[buses], network.vmin**2, network.vmax**2
        limits = InjectionLimits.of(network, Injections.at(buses, loads))
        allowed = limits.cap * (low + high - w) / (low * high)
        absorbed = (idle + (p**2 + q**2) / w - allowed) / np.abs(admittances.diagonal())
    broken = np.setdiff1d(buses[limits.exists & (absorbed > _BROKEN)], relaxation.injections.bus)
    return broken[np.argsort(-absorbed[broken])]
