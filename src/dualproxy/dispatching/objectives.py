"""What the controls are moved for: the least cost, or the least distance from set-points."""

from abc import ABC, abstractmethod

import numpy as np

from dualproxy.dispatching.controls import Controls
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price

# Keeps a step short where a linear cost and the grid's losses would not.
_VOLTAGE_DAMPING, _POWER_DAMPING = 1.0, 2e-3
# A distance knows nothing of the grid's curvature, which grows with a magnitude's leverage.
_OF_LEVERAGE, _OF_MAGNITUDE = 0.05, 15.0
# With fewer controls, a step's time is mostly overhead, and a repair's can look further afield.
_FEW_CONTROLS, _MOST_BREADTH = 350, 3


class Objective(ABC):
    """Each control adds `quadratic * value**2 / 2`, and a convex function that is linear in pieces.

    A QP has a variable for each piece in which its control can move.

    Args:
        controls: whose limits cut the pieces.
        quadratic: for each control.
        slopes: for each control and piece, rising.
        kinks: for each control, where each piece but the last ends.
        damping: for each control, the curvature that a step meets beyond the grid's.
        curvature: a guess of the grid's, as a matrix over the controls; or None.

    Attributes:
        control: of each piece, as are the other arrays.
        start, end: the control's values between which the piece lies.
        breadth: of its steps.
        stiffness: about the curvature that a move of this piece alone meets.
    """

    # As shares of its size: how long a last step may be, and how much may be left unsaved.
    SHORT: float
    UNSAVED: float
    breadth = 1.0

    def __init__(
        self,
        controls: Controls,
        quadratic: Floats,
        slopes: Floats,
        kinks: Floats,
        damping: Floats,
        curvature: Floats | None,
    ) -> None:
        lower, upper = controls.lower[:, None], controls.upper[:, None]
        corners = np.hstack([lower, np.clip(kinks, lower, upper), upper])
        has_room = corners[:, 1:] > corners[:, :-1]
        self.control, self.curvature = np.nonzero(has_room)[0], curvature
        self.start, self.end = corners[:, :-1][has_room], corners[:, 1:][has_room]
        self.slope, self.quadratic = slopes[has_room], quadratic[self.control]
        self.damping = damping[self.control]
        self.stiffness = self.quadratic + self.damping
        if curvature is not None:
            self.stiffness += curvature.diagonal()[self.control].clip(0)

    @abstractmethod
    def terms(self, values: Floats) -> Floats:
        """At these values of the controls. It is their sum, and its size the sum of theirs."""


class Cost(Objective):
    """In units of a typical price."""

    SHORT, UNSAVED = 3e-3, 6e-4

    def __init__(self, controls: Controls, curvature: Floats) -> None:
        sections, unit = controls.layout.controls, typical_price(controls.network)
        quadratic, slope, intercept = (term[0] / unit for term in controls.grids.cost_terms)
        self._terms = quadratic, slope.T.copy(), intercept.T.copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = -np.diff(intercept) / np.diff(slope)
        # A short row repeats its last line, which then never takes over.
        kinks = np.maximum.accumulate(np.where(np.diff(slope) > 0, crossings, np.inf), axis=1)
        others = np.zeros((sections.size - len(slope), slope.shape[1]))
        slopes, kinks = np.vstack([slope, others]), np.vstack([kinks, others[:, 1:] + np.inf])
        damping = np.where(controls.is_voltage, _VOLTAGE_DAMPING, _POWER_DAMPING)
        squares = sections.vector(pg=2 * quadratic)
        super().__init__(controls, squares, slopes, kinks, damping, curvature)

    def terms(self, values: Floats) -> Floats:
        quadratic, slope, intercept = self._terms
        pg = values[: len(quadratic)]
        return np.asarray(quadratic * pg**2 + np.maximum.reduce(slope * pg + intercept))


class Distance(Objective):
    """Half its square, from the controls of `target` that are not NaN."""

    SHORT, UNSAVED = 20.0, 0.3

    def __init__(self, controls: Controls, target: Floats) -> None:
        self._counts, self._target = 1.0 * np.isfinite(target), np.nan_to_num(target)
        slopes, kinks = -self._target[:, None], np.empty((len(target), 0))
        of_grid = _OF_LEVERAGE * controls.leverage + _OF_MAGNITUDE * controls.is_voltage
        damping = np.where(self._counts, of_grid, _POWER_DAMPING)
        super().__init__(controls, self._counts, slopes, kinks, damping, None)
        self.breadth = min(max(_FEW_CONTROLS / len(target), 1), _MOST_BREADTH)

    def terms(self, values: Floats) -> Floats:
        return self._counts * (values - self._target) ** 2 / 2
