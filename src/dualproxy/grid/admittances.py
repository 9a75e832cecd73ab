"""MATPOWER's branch model as admittances, per unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network

Complexes = NDArray[np.complex128]


def two_port(network: Network, **changed: NDArray[Any]) -> tuple[Complexes, ...]:
    """ff, ft, tf and tt: the current into a closed branch's from end is `ff * Vf + ft * Vt`.

    Each of `changed` stands in for the network's array of that name, and may have a leading axis.
    """
    r, x, charging, ratio, shift = (
        changed.get(name, getattr(network, name)) for name in ("r", "x", "charging", "tap", "shift")
    )
    series, tap = 1 / (r + 1j * x), ratio * np.exp(1j * shift)
    at_from, at_to = (network.end_gs + 1j * network.end_bs).T
    own = series + 0.5j * charging
    return (own + at_from) / ratio**2, -series / np.conj(tap), -series / tap, own + at_to


def branch_admittances(network: Network) -> Complexes:
    """The rows of `two_port`, which are 0 for an open branch."""
    admittances = np.stack(two_port(network))
    admittances[:, network.open_branches] = 0
    return admittances


def admittance_bound(network: Network) -> Floats:
    """For each branch, at least the sum of the sizes of the terms of any row of `two_port`."""
    shunt = (np.abs(network.end_gs) + np.abs(network.end_bs)).max(axis=1)
    untapped = 1 / np.hypot(network.r, network.x) + np.abs(network.charging) / 2 + shunt
    return untapped * np.maximum(1, network.tap**-2)


def power_per_rate(network: Network) -> Floats:
    """The most apparent power that each unit of `rate` lets through: from ends, then to ends.

    A limit on the current allows the most at the highest voltage.
    """
    highest = network.vmax[np.stack([network.from_bus, network.to_bus])]
    return np.where(network.limits_current, highest, 1.0)


def bus_admittances(network: Network) -> sparse.csr_array:
    """The matrix from the buses' voltages to the currents that they inject, shunts included."""
    buses, start, end = np.arange(network.buses), network.from_bus, network.to_bus
    values = np.concatenate([*branch_admittances(network), network.gs + 1j * network.bs])
    rows = np.concatenate([start, start, end, end, buses])
    columns = np.concatenate([start, end, start, end, buses])
    return sparse.csr_array((values, (rows, columns)), shape=(network.buses, network.buses))
