"""The limits on currents as a solver takes them, with `1 / w` replaced by its chord."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.rounding import TINY


class Chords(NamedTuple):
    """The squared current of each `row` of the relaxation is at most `constant - falling @ w`."""

    row: Integers
    constant: Floats
    falling: sparse.csr_array

    def only(self, kept: Flags) -> "Chords":
        return Chords._make(part[kept] for part in self)


def chords_of(relaxation: SdpRelaxation, w_ranges: Floats | None = None) -> Chords:
    """`w_ranges` has each bus's lowest and highest `w`, where they are not the grid's own."""
    network, rows = relaxation.network, relaxation.rows
    low, high = (network.vmin**2, network.vmax**2) if w_ranges is None else w_ranges.T
    low, group = np.maximum(low, TINY), rows.groups.current
    return Chords(
        row=np.arange(group.start, group.stop),
        constant=rows.ceilings + rows.caps @ (1 / low + 1 / high),
        falling=rows.caps @ sparse.diags_array(1 / (low * high)),
    ).only(rows.exists[group])
