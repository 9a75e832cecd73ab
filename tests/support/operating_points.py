"""True AC operating points on random grids, from MATPOWER's branch equations alone.

The voltages and outputs are drawn first. The loads and limits are then made to fit them, many
limits tightly, so that the point is feasible and often close to optimal.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network
from networks import random_network, with_extensions

# No limit is closer than this, so rounding in the loads cannot make the point infeasible.
SLACK = 1e-7


class OperatingPoint(NamedTuple):
    network: Network  # its nominal loads are the point's
    dispatch: Dispatches  # one whole point
    cost: float


def branch_flows(network, voltage):
    """The complex power into each branch at its from end and at its to end, per unit."""
    start, end = voltage[network.from_bus], voltage[network.to_bus]
    behind_tap = start / (network.tap * np.exp(1j * network.shift))
    series = (behind_tap - end) / (network.r + 1j * network.x)
    at_from, at_to = (network.end_gs + 1j * network.end_bs).T + 0.5j * network.charging
    closed = ~np.isin(np.arange(network.branches), network.open_branches)
    return (
        closed * behind_tap * np.conj(series + at_from * behind_tap),
        closed * end * np.conj(-series + at_to * end),
    )


def operating_point(seed, dc_lines=None, open_branches=(), empty_bus=False, extended=False):
    """Shifters, parallel and opposed branches, and limits that are tight, lopsided or missing.

    Every third seed has large angles, and by default every other seed has DC lines. With
    `empty_bus`, one more bus with no load and no generator hangs between the first two. With
    `extended`, there are shunts at the branches' ends, limits on currents and fixed power factors.
    """
    random = np.random.default_rng([seed, 1])
    uniform = random.uniform
    network = random_network(seed, dc_lines=2 * (seed % 2) if dc_lines is None else dc_lines)
    spread = 1.2 if seed % 3 == 2 else 0.1
    network = replace(
        network,
        shift=np.where(network.shift == 0, 0, uniform(-spread, spread, network.branches)),
        tap=network.tap**4,
    )
    vm, va = uniform(0.92, 1.08, network.buses), uniform(-spread, spread, network.buses)
    if extended:
        network = with_extensions(network, seed)
    if empty_bus:
        network, voltage = _with_empty_bus(network, vm * np.exp(1j * va))
        vm, va = np.append(vm, np.abs(voltage)), np.append(va, np.angle(voltage))

    def room(shape, *others):
        """The distance to a limit: next to nothing, some, or one of `others`."""
        choices = [SLACK, SLACK, uniform(0, 0.1, shape), *others]
        return np.choose(random.integers(len(choices), size=shape), choices)

    is_open = np.isin(np.arange(network.branches), open_branches)
    difference = va[network.from_bus] - va[network.to_bus]
    below, above = (np.where(is_open, np.inf, room(len(is_open), 1.7, 3.3, np.inf)) for _ in "ab")
    network = replace(
        network,
        open_branches=open_branches,
        rate=np.full(network.branches, np.inf),
        angle_min=difference - below,
        angle_max=difference + above,
    )
    flows = branch_flows(network, vm * np.exp(1j * va))
    per_rate = np.where(network.limits_current, vm[[network.from_bus, network.to_bus]], 1)
    rate = (np.abs(flows) / per_rate).max(axis=0) + np.where(
        is_open, np.inf, room(len(is_open), np.inf)
    )

    pg, qg = uniform(-0.1, 0.8, network.generators), uniform(-0.3, 0.3, network.generators)
    qg[network.tied_gen] = network.tied_ratio * pg[network.tied_gen]
    is_tied = np.isin(np.arange(network.generators), network.tied_gen)
    dc_p, dc_q = uniform(-0.2, 0.2, network.dc_lines), uniform(-0.1, 0.1, (network.dc_lines, 2))
    load = -(network.gs - 1j * network.bs) * vm**2
    for bus, injected in (
        (network.gen_bus, pg + 1j * qg),
        (network.from_bus, -flows[0]),
        (network.to_bus, -flows[1]),
        (network.dc_from_bus, -dc_p + 1j * dc_q[:, 0]),
        (network.dc_to_bus, dc_p * (1 - network.dc_loss_share) - network.dc_loss_fixed),
        (network.dc_to_bus, 1j * dc_q[:, 1]),
    ):
        np.add.at(load, bus, injected)
    if empty_bus:
        load[-1] = 0

    base = network.base_mva
    network = replace(
        network,
        pd=load.real * base,
        qd=load.imag * base,
        vmin=np.maximum(vm - room(network.buses, 2), 0),
        vmax=vm + room(network.buses),
        pmin=np.where(np.isinf(network.pmin), -np.inf, pg - room(network.generators)),
        pmax=pg + room(network.generators, np.where(is_tied, 1, np.inf)),
        qmin=qg - room(network.generators, np.inf),
        qmax=qg + room(network.generators, np.inf),
        rate=rate,
        dc_pmin=dc_p - room(network.dc_lines),
        dc_pmax=dc_p + room(network.dc_lines),
        dc_qmin=dc_q - room(dc_q.shape, np.inf),
        dc_qmax=dc_q + room(dc_q.shape, np.inf),
    )
    lines = network.cost_slope * pg[:, None] + network.cost_intercept
    cost = float((network.cost_quadratic * pg**2 + lines.max(axis=1)).sum())
    quantities = {"pg": pg * base, "qg": qg * base, "vm": vm, "va": np.degrees(va)}
    if network.dc_lines:
        quantities |= {"dc_p": dc_p * base, "dc_qf": dc_q[:, 0] * base, "dc_qt": dc_q[:, 1] * base}
    dispatch = Dispatches(**{name: values[None] for name, values in quantities.items()})
    return OperatingPoint(network, dispatch, cost)


def _with_empty_bus(network, voltage):
    """Two plain lines in series from bus 0 to bus 1, and the voltage between them."""
    first, second = 0.01 + 0.05j, 0.02 + 0.07j
    added = {
        **{"bus_id": [999], "vmin": [0.9], "vmax": [1.1]},
        **{name: [0] for name in ("pd", "qd", "gs", "bs")},
        **{"from_bus": [0, network.buses], "to_bus": [network.buses, 1]},
        **{"r": [first.real, second.real], "x": [first.imag, second.imag], "tap": [1, 1]},
        **{name: [0, 0] for name in ("charging", "shift", "rate", "angle_min", "angle_max")},
        **{"limits_current": [0, 0], "end_gs": np.zeros((2, 2)), "end_bs": np.zeros((2, 2))},
    }
    joined = {name: np.concatenate([getattr(network, name), new]) for name, new in added.items()}
    return replace(network, **joined), (voltage[0] * second + voltage[1] * first) / (first + second)
