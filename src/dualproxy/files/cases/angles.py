"""Stored angles, turned into those of the same state in the grid as it is read."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from dualproxy.errors import InputWarning
from dualproxy.files.cases.points import imbalance
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


def unfolded(network: Network, instances: Instances, va: Floats) -> Floats:
    """The same voltages, with whole turns added where a branch's angle limits ask for them.

    Many programs store the angle of the complex voltage, which jumps at ±180°.
    """
    low, high = (
        np.degrees(instances.changes.get(name, getattr(network, name)))
        for name in ("angle_min", "angle_max")
    )
    difference = va[:, network.from_bus] - va[:, network.to_bus]
    difference[~np.isfinite(difference)] = 0
    turns = np.round((difference - difference.clip(low, high)) / 360)
    is_limited = np.isfinite(low) | np.isfinite(high)
    is_limited = is_limited & ~instances.changes.get("branch_out", np.zeros(turns.shape, bool))
    va = va.copy()
    for row in np.flatnonzero((is_limited & (turns != 0)).any(axis=1)):
        va[row] += _summed_steps(network, np.flatnonzero(is_limited[row]), 360 * turns[row])
    return va


def with_shifts(source: str, network: Network, point: Dispatches) -> Dispatches:
    """A point that was solved for without the phase shifts, turned by them; any other as it is.

    Shifts that add up to 0 round every loop, as those of vector groups do, change only angles.
    """
    if not network.shift.any():
        return point
    without = abs(imbalance(replace(network, shift=0 * network.shift), point)).sum()
    if without >= abs(imbalance(network, point)).sum():
        return point
    turn = _summed_steps(network, np.arange(network.branches), -np.degrees(network.shift))
    left = np.radians(turn[network.from_bus] - turn[network.to_bus]) - network.shift
    if not np.allclose(np.exp(1j * left), 1, rtol=0, atol=1e-12):
        warnings.warn(
            f"{source}: it was solved without its phase shifts, which change the flows of this "
            "grid; solve it with calculate_voltage_angles=True, or set the shifts to 0",
            InputWarning,
            stacklevel=2,
        )
    return replace(point, va=point.arrays["va"] + turn)


def _summed_steps(network: Network, branches: Any, steps: Floats) -> Floats:
    """At each bus, the sum of the branches' steps on a path of these from a reference bus."""
    neighbours = defaultdict(list)
    for branch in branches:
        start, end = network.from_bus[branch], network.to_bus[branch]
        neighbours[start].append((end, steps[branch]))
        neighbours[end].append((start, -steps[branch]))
    added = np.full(network.buses, np.nan)
    for root in np.argsort(~np.isin(network.bus_id, network.reference_bus_id), kind="stable"):
        if not np.isnan(added[root]):
            continue
        added[root], reached = 0, [root]
        for bus in reached:
            for other, step in neighbours[bus]:
                if np.isnan(added[other]):
                    added[other] = added[bus] + step
                    reached.append(other)
    return added
