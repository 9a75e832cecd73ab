"""What the controls are moved for: the least cost, or the least distance from set-points."""

from typing import NamedTuple

import numpy as np

from dualproxy.dispatching.controls import Controls
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price

# Keeps a step short where a linear cost and the grid's losses would not.
_VOLTAGE_DAMPING, _POWER_DAMPING = 1.0, 2e-2
# With no guess of the grid's curvature, these stand for it too.
_VOLTAGE_ALONE, _POWER_ALONE = 300.0, 5e-2
# A distance knows nothing of the grid's curvature, which grows with a magnitude's leverage.
_OF_LEVERAGE, _OF_MAGNITUDE = 2.0, 100.0
# With fewer controls, a step's time is mostly overhead, and a repair's can look further afield.
_FEW_CONTROLS, _MOST_BREADTH = 350, 3


class Patience(NamedTuple):
    # As shares of an objective's size: how long a last step may be, and what may be left unsaved.
    short: float
    unsaved: float
    breadth: float = 1.0  # widens the limits and the controls that a step considers


class Objective(NamedTuple):
    """Each control adds `quadratic * value**2 / 2`, and the highest of its lines."""

    quadratic: Floats
    slopes: Floats  # for each control and line. They rise, but the last line may be repeated
    intercepts: Floats
    damping: Floats  # for each control, the curvature that a step meets beyond the grid's
    curvature: Floats | None  # a guess of the grid's, as a matrix over the controls
    patience: Patience


def cost(controls: Controls, curvature: Floats | None) -> Objective:
    """In units of a typical price."""
    sections, unit = controls.layout.controls, typical_price(controls.network)
    quadratic, slopes, intercepts = (term[0] / unit for term in controls.grids.cost_terms)
    others = np.zeros((sections.size - len(slopes), slopes.shape[1]))
    alone, beside = (_VOLTAGE_ALONE, _POWER_ALONE), (_VOLTAGE_DAMPING, _POWER_DAMPING)
    return Objective(
        sections.vector(pg=2 * quadratic),
        np.ascontiguousarray(np.vstack([slopes, others])),
        np.ascontiguousarray(np.vstack([intercepts, others])),
        damping=np.where(controls.is_voltage, *(alone if curvature is None else beside)),
        curvature=curvature,
        patience=Patience(short=1.5e-3, unsaved=6e-4),
    )


def distance(controls: Controls, target: Floats) -> Objective:
    """Half its square, from the controls of `target` that are not NaN."""
    counts = np.isfinite(target)
    wanted = np.where(counts, target, 0)[:, None]
    of_grid = _OF_LEVERAGE * controls.leverage + _OF_MAGNITUDE * controls.is_voltage
    breadth = min(max(_FEW_CONTROLS / len(target), 1), _MOST_BREADTH)
    return Objective(
        1.0 * counts,
        -wanted,
        wanted**2 / 2,
        damping=np.where(counts, of_grid, _POWER_DAMPING),
        curvature=None,
        patience=Patience(short=20.0, unsaved=0.6, breadth=breadth),
    )
