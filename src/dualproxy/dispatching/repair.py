"""Feasible points near given set-points."""

import numpy as np

from dualproxy.ac.vectors import to_points
from dualproxy.dispatching.batches import Found, by_grid, load_of
from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.descent import State, descents_from
from dualproxy.dispatching.objectives import distance
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

_MOST_SWITCHES = 3
_LINEAR_ENOUGH = 0.5  # an excess of reactive power, as a share of its unit


def repaired(
    network: Network, instances: Instances, given: Dispatches, completed: Dispatches
) -> Dispatches:
    """For each, a point for the caller to check, or a row of NaN. None depends on another.

    Args:
        network: the intact grid.
        instances: the loads, and how each instance's grid differs.
        given: the set-points or whole points to stay near, by the distance of `LocalSolver.repair`.
        completed: whole points with those set-points, whose voltages the power flows start from.
    """
    found = Found(network, instances)
    targets, points = to_points(network, given), to_points(network, completed)
    filled = np.where(np.isnan(targets), points, targets)
    for grids, alike in by_grid(network, instances):
        holding = Controls(grids, grids.holds_voltage[0])
        rows = alike[np.isfinite(points[alike]).all(axis=1)]
        wanted, first = holding.values_at(targets[rows]), holding.values_at(filled[rows])
        for row, target, values in zip(rows, wanted, holding.clipped(first), strict=True):
            inputs = holding.fixed_inputs(load_of(network, instances, row))
            voltages = holding.voltages_at(points[row])
            if start := _within_reactive_limits(holding, inputs, values, voltages):
                controls, state = start
                objective = distance(controls, np.where(controls.is_set_point, target, np.nan))
                end, _ = descents_from(state, controls, objective).end(inputs, state.quantities)
                if end:
                    found.put(row, *end)
    return found.dispatches()


def _within_reactive_limits(
    controls: Controls, fixed_inputs: Floats, values: Floats, voltages: Floats
) -> tuple[Controls, State] | None:
    """A power flow in which a bus gives up its magnitude if its reactive power cannot hold it.

    Between close generators, a slight error in a set-point drives a huge reactive flow, at which
    a linearisation would be of no use.
    """
    layout, found = controls.layout, None
    reactive = layout.quantities["reactive"]
    for _ in range(1 + _MOST_SWITCHES):
        if (quantities := controls.flow.settle(voltages, fixed_inputs, values)) is None:
            break
        voltages = quantities[layout.voltages]
        found = controls, State(values, voltages, quantities, 0 * quantities)
        excess = np.where(controls.grids.is_slack[0], 0, controls.excess(quantities)[reactive])
        if excess.max() <= _LINEAR_ENOUGH:
            break
        gives_up = excess > 0
        controls, at = controls.holding(controls.holds & ~gives_up), layout.source_buses
        switched = layout.controls.vector(bus=gives_up[at]) > 0
        needed = layout.controls.vector(bus=quantities[reactive[at]])
        values = controls.clipped(np.where(switched, needed, values))
    return found
