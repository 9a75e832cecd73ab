"""Where `sdp-tight` limits the injected current.

Such a row needs all products among a bus and its neighbours. Where the pattern has those already,
it is free. Any other enlarges the blocks, and is taken only if a solution breaks it.
"""

from bisect import bisect
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.blocks import maximal_cliques
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.injections import InjectionLimits, Injections, can_limit
from dualproxy.relaxations.sdp.interior import TUNINGS, last_iterate
from dualproxy.relaxations.sdp.layout import ordered_pattern
from dualproxy.relaxations.sdp.pattern import Pattern, graph_of

if TYPE_CHECKING:
    from dualproxy.relaxations.sdp.relaxation import SdpRelaxation

# Trial solves are at these quantiles of the sample's total load.
_QUANTILES = (0.5, 0.9, 0.1)
# A row is broken if the excess current would absorb this much power, per unit.
_BROKEN = 1e-4
# The added rows may multiply a solve's work by this, or add the work of about a second.
_GROWTH, _ALLOWANCE = 3, 1e5
_SAMPLES = 64


def tightened(plain: "SdpRelaxation", loads: Loads, time_limit: float | None) -> "SdpRelaxation":
    """The relaxation with the rows that are free, and those that pay at these loads."""
    by_total = np.argsort(loads.pd.sum(axis=1))
    trials = dict.fromkeys(by_total[int(quantile * len(loads))] for quantile in _QUANTILES)
    least = _work(plain.pattern)
    spare = max((_GROWTH - 1) * least, _ALLOWANCE)

    relaxation = _with_free_rows(plain, plain.pattern, loads)
    for turn, trial in enumerate(trials, start=1):
        form = ConicForm(relaxation)
        iterate = last_iterate(form, loads.pd[trial], loads.qd[trial], TUNINGS[0], time_limit)
        if iterate is not None and not iterate.is_ray:
            broken = _broken_rows(relaxation, iterate.products, loads)
            pattern = _affordable_pattern(relaxation, broken, least + spare * turn / len(trials))
            relaxation = _with_free_rows(plain, pattern, loads)
    return relaxation


def _affordable_pattern(relaxation: "SdpRelaxation", wanted: Integers, most: float) -> Pattern:
    """For the rows so far, and for as many of the first `wanted` ones as `most` work allows."""

    def pattern(count: int) -> Pattern:
        limited = np.union1d(relaxation.injections.bus, wanted[:count])
        return ordered_pattern(relaxation.network, limited) if count else relaxation.pattern

    return pattern(bisect(range(1, len(wanted) + 1), most, key=lambda n: _work(pattern(n))))


def _work(pattern: Pattern) -> int:
    """About in proportion to the time of a solve, and to the size of its Newton systems."""
    return sum(len(clique) ** 4 for clique in maximal_cliques(pattern))


def _with_free_rows(plain: "SdpRelaxation", pattern: Pattern, loads: Loads) -> "SdpRelaxation":
    network, nowhere = plain.network, np.zeros(0, dtype=np.int64)
    grid = graph_of(network.buses, network.from_bus, network.to_bus, nowhere)
    filled = graph_of(network.buses, pattern.row, pattern.column, nowhere)
    is_free = [all(around - {bus} <= filled[bus] for bus in around) for around in grid]
    limited = np.flatnonzero(can_limit(network) & is_free)
    # A stored layout gives the pattern by its order and its rows, which may need fewer entries.
    pattern = ordered_pattern(network, limited, pattern.order)
    return replace(plain, pattern=pattern, injections=Injections.at(limited, loads))


def _broken_rows(relaxation: "SdpRelaxation", products: Floats, loads: Loads) -> Integers:
    """The buses whose rows `W` would break, the worst first."""
    network, buses = relaxation.network, np.arange(relaxation.network.buses)
    admittances = bus_admittances(network)
    voltages = _voltage_samples(relaxation.pattern, products)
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


def _voltage_samples(pattern: Pattern, products: Floats) -> np.ndarray:
    """`G` with `G G^H` close to the completion of `W` that has the largest determinant.

    Each bus's voltage is its regression on the buses that are eliminated later, plus noise.
    """
    real, imaginary = np.split(products[pattern.buses :], 2)
    phases = np.random.default_rng(0).random((pattern.buses, _SAMPLES))
    samples = np.zeros((pattern.buses, 1 + _SAMPLES), dtype=complex)
    for bus in pattern.order[::-1]:
        if not pattern.below[bus]:
            samples[bus, 0] = np.sqrt(abs(products[bus]))
            continue
        clique = np.array([bus, *pattern.below[bus]])
        upper = np.triu_indices(len(clique), 1)
        entry, sign = pattern.find(clique[upper[0]], clique[upper[1]])
        block = np.diag(products[clique] / 2 + 0j)
        block[upper] = real[entry] + 1j * sign * imaginary[entry]
        block += block.conj().T
        weights = block[0, 1:] @ np.linalg.pinv(block[1:, 1:], 1e-10, hermitian=True)
        variance = max((block[0, 0] - weights @ block[1:, 0]).real, 0)
        samples[bus] = weights @ samples[clique[1:]]
        samples[bus, 1:] += np.sqrt(variance / _SAMPLES) * np.exp(2j * np.pi * phases[bus])
    return samples
