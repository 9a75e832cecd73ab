"""The multipliers of a local optimum, as prices of the loads and of the limits."""

from typing import NamedTuple, Self

import numpy as np

from dualproxy.ac.grids import Grids
from dualproxy.ac.vectors import by_quantity, rows_of
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price


class Prices(NamedTuple):
    """In $/h per unit, or per radian. A row for each instance, and a column for each element.

    Divide a power's price by `base_mva` for $/MWh. A limit's price is positive where the upper
    limit binds and negative where the lower one does, and its size is what widening it would save.
    An instance with no optimum has NaN.
    """

    active: Floats  # what more active load at each bus would cost
    reactive: Floats
    thermal: Floats  # of `rate` at all from ends, and then at all to ends
    angle: Floats  # of each branch's angle difference
    power_factor: Floats  # of `qg - tied_ratio * pg = 0`, for each of `tied_gen`
    # Of the limits on the quantities of `Dispatches`. That on `va` holds reference buses' angles.
    vm: Floats
    va: Floats
    pg: Floats
    qg: Floats
    dc_p: Floats
    dc_qf: Floats
    dc_qt: Floats

    @classmethod
    def of(cls, grids: Grids, of_rows: Floats, of_bounds: Floats) -> Self:
        """From the multipliers of `Problem.cost`, with a row for each of the grids."""
        network = grids.network
        rows, unit = rows_of(network), typical_price(network)
        names = ("active", "reactive", "thermal", "angle", "power_factor")
        named = {name: unit * of_rows[:, rows[name]] for name in names}
        # The rows limit the squares.
        named["thermal"] *= 2 * np.tile(np.where(np.isinf(grids.rate), 0, grids.rate), 2)
        return cls(**named, **by_quantity(network, unit * of_bounds))
