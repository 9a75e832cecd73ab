"""Cheap dispatches, each from the nearest of some optima that Ipopt has found."""

from typing import NamedTuple

import numpy as np

from dualproxy._native import Descents
from dualproxy.ac.grids import Grids
from dualproxy.dispatching.batches import Found, by_grid, load_of
from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.descent import State, descents_from
from dualproxy.dispatching.objectives import cost
from dualproxy.dispatching.starts import Start, Starts
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances

# With more, the grid's curvature and the QPs that it makes dense take longer than they save.
_MOST_CURVED_CONTROLS = 700


class _Base(NamedTuple):
    """A start, on one grid."""

    controls: Controls
    fixed_inputs: Floats
    state: State
    descents: Descents

    def end(self, load: Floats) -> tuple[tuple[Floats, Floats] | None, bool]:
        """The first step is on the start's linearisation: the slack could not take the change."""
        state, inputs = self.state, self.controls.fixed_inputs(load)
        change = self.controls.flow.response(
            state.voltages, inputs - self.fixed_inputs, 0 * state.values
        )
        return self.descents.end(inputs, state.quantities + change)


class QuickDispatcher:
    """Threads may share it. It keeps what it derives from each start on the intact grid."""

    def __init__(self, starts: Starts) -> None:
        self.starts, self._network = starts, starts.network
        self._intact: dict[int, _Base | None] = {}
        self._curvatures: dict[int, Floats] = {}

    def cheapest(self, instances: Instances) -> Dispatches:
        """For each, a point for the caller to check, or a row of NaN. None depends on another."""
        found = Found(self._network, instances)
        for grids, rows in by_grid(self._network, instances):
            bases = {} if instances.changes else self._intact
            for row in rows:
                load = load_of(self._network, instances, row)
                for number, start in self.starts.nearest(load):
                    if number not in bases:
                        bases[number] = self._base(grids, number, start, not instances.changes)
                    if base := bases[number]:
                        end, has_diverged = base.end(load)
                        if end:
                            found.put(row, *end)
                        if end or not has_diverged:
                            break
        return found.dispatches()

    def _base(self, grids: Grids, number: int, start: Start, is_shared: bool) -> _Base | None:
        controls = Controls(grids, start.reactive_prices == 0)
        (values,) = controls.values_at(start.point[None])
        fixed_inputs = controls.fixed_inputs(start.load)
        quantities = controls.flow.settle(controls.voltages_at(start.point), fixed_inputs, values)
        if quantities is None:
            return None
        # A generator that is out, or has other limits, can be far outside them at the start.
        voltages, within = quantities[controls.layout.voltages], controls.clipped(values)
        quantities = quantities + controls.flow.response(
            voltages, 0 * fixed_inputs, within - values
        )
        is_guessed = len(values) <= _MOST_CURVED_CONTROLS
        objective = cost(controls, self._curvature(number, start) if is_guessed else None)
        state = State(within, voltages, quantities, start.prices)
        descents = descents_from(state, controls, objective, is_shared)
        return _Base(controls, fixed_inputs, state, descents)

    def _curvature(self, number: int, start: Start) -> Floats:
        """That of the intact grid is a good guess for any other."""
        if number not in self._curvatures:
            intact = Grids.of(self._network, Instances.nominal(self._network))
            controls = Controls(intact, start.reactive_prices == 0)
            voltages, every = controls.voltages_at(start.point), np.arange(len(controls.lower))
            self._curvatures[number] = controls.flow.curvature(voltages, start.prices, every)
        return self._curvatures[number]
