"""Small blocks, and where they grow: at the branches whose `W` is furthest from rank one."""

from dataclasses import replace

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.relaxations.sdp.blocks import small_blocks
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation


def slacks(relaxation: SdpRelaxation, products: Floats) -> Floats:
    """For each branch, about the power that it absorbs beyond what voltages could, per unit."""
    network, pattern = relaxation.network, relaxation.pattern
    entry, _ = pattern.find(network.from_bus, network.to_bus)
    real, imaginary = np.split(products[pattern.buses :], 2)
    gap = products[network.from_bus] * products[network.to_bus] - real[entry] ** 2
    slack = np.maximum(gap - imaginary[entry] ** 2, 0) / np.hypot(network.r, network.x)
    slack[network.open_branches] = 0
    return slack


def posed(plain: SdpRelaxation, sizes: Integers) -> SdpRelaxation:
    return replace(plain, small_blocks=small_blocks(plain.network, sizes))
