"""From any state to a feasible one near a local optimum. rust/src/descent has the loop."""

from typing import NamedTuple

from dualproxy._native import Descents
from dualproxy.dispatching.controls import Controls
from dualproxy.dispatching.objectives import Objective
from dualproxy.dispatching.quadratic import QuadraticProgram
from dualproxy.grid.arrays import Floats


class State(NamedTuple):
    values: Floats  # of the controls
    voltages: Floats  # at which to linearise
    quantities: Floats
    prices: Floats  # of the quantities' limits: positive at the high one


def descents_from(
    start: State, controls: Controls, objective: Objective, is_shared: bool = False
) -> Descents:
    """With `is_shared`, the instances near this state all take one prepared first step."""
    return Descents(controls, objective, start, QuadraticProgram, is_shared)
