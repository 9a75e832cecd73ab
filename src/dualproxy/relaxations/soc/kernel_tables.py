"""A grid as the compiled completion reads it (rust/src/completion/model.rs), margins included.

The margins keep a float64 bound at or below the exact value of its certificate. Let u = 2^-53. A
branch's `admittance_bound` A bounds every coefficient of Ohm's law, and a computed one is within
16uA of the true one. For a cone, let

- M be the sum over its branches of A * sum|lambda of the four flows| + sum((1 + |tan|) * mu);
- S be M + |tilt| in rectangular form, and M + |tilt| * (M + |omega_re, omega_im|) in polar form,
  each plus the least that a computed norm can be;
- W and d be the larger vmax^2 and the larger degree of its two buses.

No value in the cone's part is above S, and each step is a sum, a norm or a maximum, none of which
magnifies an error. To first order, and in units of uWS, the errors are:

                                                 reported value    exported certificate
    residuals of the rows of wr and wi                             44 + 2d
    omega_f and omega_t, through the norms       58 + 2.25d        82 + 2.25d
    the rest of the buses' rows, and their sums  27 + 4d           29 + 4d
    residuals of the flows' rows                                   3

That is 243 + 14.5d. The margin takes 256 + 24d, which covers higher orders, and so does a shunt's.

A generator takes 64u of its cost and revenue at its largest output; a fixed power factor adds two
roundings. A DC line's term has at most 7, and takes 16u of each price times the most that it can
inject, fixed loss included. That also covers picking the wrong end of its range. Limits that stand
for others are rounded outwards, and need no margin. The final sum of n terms takes 1.01 (n + 16) u
of their sizes, where the 16 is for each term's own rounding.

These counts hold in any order of summation, and a fused multiply-add only removes a rounding. So
the margin is the same on every processor, though a bound's last bits may differ.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.admittances import admittance_bound
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import Costs, within_limits
from dualproxy.grid.network import Network
from dualproxy.relaxations.soc.model import SocModel

UNIT_ROUNDOFF = 2.0**-53
_UNDERFLOW = 1e-30
_SMALLEST_NORM = 1e-15

KernelTable = dict[str, NDArray[Any]]


class Margins(NamedTuple):
    """A factor on each margin. Only at 1 or more are bounds proven; tests take each away."""

    flows: float = 1.0
    angles: float = 1.0
    tilts: float = 1.0
    shunts: float = 1.0
    generators: float = 1.0
    dc_lines: float = 1.0
    summation: float = 1.0
    underflow: float = 1.0


_WHOLE = Margins()


def kernel_tables(relaxation: SocModel, margins: Margins = _WHOLE) -> dict[str, Any]:
    network, costs = relaxation.network, relaxation.costs
    degree = np.bincount(relaxation.flow_bus[::2].ravel(), minlength=network.buses)
    roundings, w_max = (256 + 24 * degree) * UNIT_ROUNDOFF, network.vmax**2
    start, end = relaxation.cone_from, relaxation.cone_to
    cone_margin = np.maximum(roundings[start], roundings[end]) * np.maximum(
        w_max[start], w_max[end]
    )
    shunt_margin = roundings * w_max * (np.abs(network.gs) + np.abs(network.bs))
    terms = 3 * network.buses + network.generators + network.dc_lines + 2 * network.branches
    slot = _slots(network)
    return {
        "base_mva": network.base_mva,
        "buses": _table(
            slot=slot,
            shunt=_pairs(-network.gs, network.bs),
            w_limits=_pairs(network.vmin**2, w_max),
            price_limits=_pairs(costs.price_floor.T, costs.price_ceiling.T),
            margin=margins.shunts * shunt_margin,
        ),
        "generators": _generators(network, slot, costs, margins),
        "corners": _table(output=costs.corner.ravel(), cost=costs.corner_cost.ravel()),
        "dc_lines": _dc_lines(network, slot, margins),
        "branches": _branches(relaxation, slot, cone_margin[relaxation.cone], margins),
        "cones": _table(
            ends=slot[_pairs(start, end)],
            branches=_ranges(np.bincount(relaxation.cone)),
            margin=margins.tilts * cone_margin,
        ),
        "sum_margin": margins.summation * 1.01 * (terms + 16) * UNIT_ROUNDOFF,
        "underflow_margin": margins.underflow * (_UNDERFLOW + _SMALLEST_NORM * cone_margin.sum()),
    }


def _slots(network: Network) -> Integers:
    """Each bus's rank in the order in which the branches first reach the buses."""
    ends = _pairs(network.from_bus, network.to_bus).ravel()
    first_reached = np.full(network.buses, len(ends))
    np.minimum.at(first_reached, ends, np.arange(len(ends)))
    slot = np.empty(network.buses, np.int64)
    slot[np.argsort(first_reached)] = np.arange(network.buses)
    return slot


def _generators(network: Network, slot: Integers, costs: Costs, margins: Margins) -> KernelTable:
    return _table(
        bus=slot[network.gen_bus],
        quadratic=costs.quadratic,
        slope=costs.slope,
        intercept=costs.intercept,
        p_limits=_pairs(costs.pmin, costs.pmax),
        q_limits=_pairs(*within_limits(costs.qmin, costs.qmax)),
        q_per_p=costs.q_per_p,
        corners=_ranges(np.full(*costs.corner.shape)),
        largest_corner=np.abs(costs.corner).max(axis=1),
        largest_slope=np.abs(network.cost_slope).max(axis=1),
        largest_intercept=np.abs(network.cost_intercept).max(axis=1),
        margin=np.full(network.generators, margins.generators * 64 * UNIT_ROUNDOFF),
    )


def _dc_lines(network: Network, slot: Integers, margins: Margins) -> KernelTable:
    efficiency = 1 - network.dc_loss_share
    q_limits = _pairs(*within_limits(network.dc_qmin, network.dc_qmax))
    sent = np.maximum(np.abs(network.dc_pmin), np.abs(network.dc_pmax))
    received = np.abs(efficiency) * sent + np.abs(network.dc_loss_fixed)
    largest_injections = _pairs(_pairs(sent, received), np.abs(q_limits).max(axis=2))
    return _table(
        ends=slot[network.dc_ends],
        efficiency=efficiency,
        fixed_loss=network.dc_loss_fixed,
        p_limits=_pairs(network.dc_pmin, network.dc_pmax),
        q_limits=q_limits,
        margin=margins.dc_lines * 16 * UNIT_ROUNDOFF * largest_injections,
    )


def _branches(
    relaxation: SocModel, slot: Integers, cone_margin: Floats, margins: Margins
) -> KernelTable:
    """In the order of their cones. `cone_margin` is that of each branch's cone."""
    network, orientation = relaxation.network, relaxation.orientation
    angle_re = _pairs(-relaxation.tan_min, relaxation.tan_max)
    angle_im = _pairs(
        relaxation.has_angle_min * orientation, relaxation.has_angle_max * -orientation
    )
    columns = {
        "position": np.arange(network.branches),
        "ends": slot[relaxation.flow_bus[::2].T],
        "gamma_w": relaxation.gamma_w.T,
        "gamma_re": relaxation.gamma_re.T,
        "gamma_im": (relaxation.gamma_im * orientation).T,
        "rate": relaxation.power_limit.T,
        "angle_re": angle_re,
        "angle_im": angle_im,
        "flow_margin": margins.flows * cone_margin * admittance_bound(network),
        "angle_margin": margins.angles * cone_margin[:, None] * (abs(angle_re) + abs(angle_im)),
    }
    order = np.argsort(relaxation.cone, kind="stable")
    return _table(**{name: column.take(order, axis=0) for name, column in columns.items()})


def _ranges(lengths: Integers) -> Integers:
    ends = np.cumsum(lengths)
    return _pairs(ends - lengths, ends)


def _pairs(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    return np.stack([first, second], axis=-1)


def _table(**columns: NDArray[Any]) -> KernelTable:
    return {
        name: np.ascontiguousarray(column, np.uintp if column.dtype.kind == "i" else np.float64)
        for name, column in columns.items()
    }
