"""The SOC relaxation behind the common interface. Its duals are in the nu-rect form."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import free_of_cost
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import DualLayout, Name, NetworkPrices
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT
from dualproxy.relaxations.soc.kernel import proven_bounds
from dualproxy.relaxations.soc.model import Cones, SocModel, soc_model


class SocRelaxation(SocModel):
    @property
    def name(self) -> Name:
        return "soc"

    @property
    def layout(self) -> DualLayout:
        return DualLayout({"relaxation": self.name, "cones": self.cones}, {})

    @cached_property
    def without_costs(self) -> "SocRelaxation":
        return relax(free_of_cost(self.network), self.cones)

    def on(self, network: Network) -> "SocRelaxation":
        return relax(network, self.cones)

    def carried(self, duals: Floats) -> Floats:
        """A cone's tilt shrinks with the admittance that the cone has lost."""
        network = self.network
        whole = 1 / np.hypot(network.r, network.x)
        left = whole.copy()
        left[network.open_branches] = 0
        share = np.bincount(self.cone, left) / np.bincount(self.cone, whole)
        others, tilts = np.hsplit(duals, [duals.shape[1] - len(share)])
        return np.hstack([others, tilts * share])

    def prove(self, duals: Floats, loads: Loads) -> Floats:
        return proven_bounds(self, CONCAVE_VARIANT, duals, loads)

    def load_rows(self, duals: Floats) -> None:
        return None

    def network_prices(self, dual: Floats) -> NetworkPrices:
        y = full_dual(self, CONCAVE_VARIANT, dual)
        rating = np.append(np.hypot(y.nu_pf, y.nu_qf), np.hypot(y.nu_pt, y.nu_qt))
        return NetworkPrices(rating, y.mu_w_max - y.mu_w_min)

    def certificate(self, dual: Floats) -> Mapping[str, Floats]:
        return full_dual(self, CONCAVE_VARIANT, dual)._asdict()


def relax(network: Network, cones: Cones = "branch") -> SocRelaxation:
    return SocRelaxation(**vars(soc_model(network, cones)))
