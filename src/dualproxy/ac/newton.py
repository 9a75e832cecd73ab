"""Newton's method on the buses' power balance, in polar form. rust/src/power_flow has the loop."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dualproxy._native import PowerFlow
from dualproxy.ac.grids import Grids
from dualproxy.ac.wiring import Wiring
from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.network import Network

MISMATCH = 1e-10  # per unit


class _Settings(NamedTuple):
    mismatch: float = MISMATCH
    factorisations: int = 30  # at most
    # Longer steps are shortened: in a branch's angle difference, and relative in a magnitude.
    longest_angle_step: float = 1.0
    longest_magnitude_step: float = 0.25
    # The factors serve again after a step this short, if it left at most this share of the
    # mismatch. Close to voltage collapse, even a short step changes the Jacobian too much.
    short_step: float = 0.03
    good_progress: float = 0.1


class Newton:
    """The order of elimination and the factors' pattern, which all instances of a network share."""

    def __init__(self, wiring: Wiring) -> None:
        self.wiring, network = wiring, wiring.network
        branches = np.column_stack([network.from_bus, network.to_bus]).tolist()
        self.compiled = PowerFlow(network.buses, branches, _Settings())

    def solve(
        self, grids: Grids, injection: Complexes, vm: Floats, va: Floats, held: Flags
    ) -> tuple[Flags, Complexes]:
        """Move `vm` and `va` in place. No instance's result depends on the others.

        Args:
            grids: the instances.
            injection: each bus's generation less its load, per unit.
            vm: the voltage magnitudes to start from, per unit.
            va: the angles to start from, in radians.
            held: flags of the angles, then of the magnitudes, that stay. The active or the
                reactive power of their buses is free instead.

        Returns:
            Which instances converged, and for those the power from each bus into its branches and
            its shunt, per unit.
        """
        admittances = grids.own, grids.mutual, grids.shunt
        return self.compiled.solve(admittances, injection, (vm, va), held)


@lru_cache(maxsize=1)
def newton_for(network: Network) -> Newton:
    return Newton(Wiring(network))
