"""The coefficients of the SOC relaxation, which the solvers and the completion share."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.admittances import branch_admittances, power_per_rate
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import Costs, costs_of
from dualproxy.grid.network import Network
from dualproxy.relaxations.soc.variables import lengths

Cones = Literal["branch", "pair"]


@dataclass(frozen=True, eq=False)
class SocModel:
    """The relaxation of a network, with one Jabr cone for each branch or for each pair of buses.

    The rows of the gammas and of `flow_bus` are the flows pf, qf, pt, qt:
    `flow = gamma_w * w[flow_bus] + gamma_re * wr[cone] + gamma_im * orientation * wi[cone]`.
    """

    network: Network
    cones: Cones
    costs: Costs

    cone: Integers  # of each branch
    orientation: Floats  # -1 where a branch runs against its cone
    cone_from: Integers
    cone_to: Integers

    flow_bus: Integers
    gamma_w: Floats
    gamma_re: Floats
    gamma_im: Floats

    # Where a row does not exist its mask is false and its coefficient 0.
    has_rate: np.ndarray
    rate: Floats  # the most apparent power at the from ends, and at the to ends
    has_angle_min: np.ndarray
    has_angle_max: np.ndarray
    tan_min: Floats
    tan_max: Floats

    @property
    def cone_count(self) -> int:
        return len(self.cone_from)

    @property
    def power_limit(self) -> Floats:
        """`rate`, but infinite where there is none."""
        return np.where(self.has_rate, self.rate, np.inf)

    @property
    def group_sizes(self) -> tuple[int, int, int, int, int]:
        """Lengths, within a dual, of lambda_p, lambda_q, flow, angle and cone duals."""
        buses, branches = self.network.buses, self.network.branches
        return buses, buses, 4 * branches, 2 * branches, self.cone_count

    @property
    def dual_length(self) -> int:
        return sum(self.group_sizes)

    @property
    def lengths(self) -> dict[str, int]:
        network = self.network
        return lengths(
            network.buses, network.generators, network.branches, self.cone_count, network.dc_lines
        )


def soc_model(network: Network, cones: Cones) -> SocModel:
    if cones not in get_args(Cones):
        raise InputError(f"cones must be 'branch' or 'pair', not {cones!r}")
    cone, first_branch = _group_branches(network, cones)
    cone_from = network.from_bus[first_branch]

    own_from, forward, reverse, own = np.conj(branch_admittances(network))

    # A tangent row is a half plane, so it is valid only if the angles span under half a turn.
    convex = network.angle_max - network.angle_min < np.pi
    has_angle_min = convex & (np.abs(network.angle_min) < np.pi / 2)
    has_angle_max = convex & (np.abs(network.angle_max) < np.pi / 2)
    rate = _power_limits(network)
    has_rate = np.isfinite(rate.max(axis=0))

    return SocModel(
        network=network,
        cones=cones,
        costs=costs_of(network),
        cone=cone,
        orientation=np.where(cone_from[cone] == network.from_bus, 1.0, -1.0),
        cone_from=cone_from,
        cone_to=network.to_bus[first_branch],
        flow_bus=np.stack([network.from_bus, network.from_bus, network.to_bus, network.to_bus]),
        gamma_w=np.stack([own_from.real, own_from.imag, own.real, own.imag]),
        gamma_re=np.stack([forward.real, forward.imag, reverse.real, reverse.imag]),
        gamma_im=np.stack([-forward.imag, forward.real, reverse.imag, -reverse.real]),
        has_rate=has_rate,
        rate=np.where(has_rate, rate, 0.0),
        has_angle_min=has_angle_min,
        has_angle_max=has_angle_max,
        tan_min=np.tan(np.where(has_angle_min, network.angle_min, 0.0)),
        tan_max=np.tan(np.where(has_angle_max, network.angle_max, 0.0)),
    )


def _power_limits(network: Network) -> Floats:
    """A limit on a current is held as the weaker one on power that it implies, rounded up."""
    with np.errstate(over="ignore"):
        implied = np.nextafter(network.rate * power_per_rate(network), np.inf)
    return np.where(network.limits_current, implied, network.rate)


def _group_branches(network: Network, cones: Cones) -> tuple[Integers, Integers]:
    """Each branch's cone and each cone's first branch, which gives it its place and direction."""
    if cones == "branch":
        return np.arange(network.branches), np.arange(network.branches)
    low, high = np.sort([network.from_bus, network.to_bus], axis=0)
    _, first, pair = np.unique(low * network.buses + high, return_index=True, return_inverse=True)
    first_branch = np.sort(first)
    return np.searchsorted(first_branch, first[pair]), first_branch
