"""The limits on currents as a solver takes them, with `1 / w` replaced by its chord."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.relaxations.matrices import selection, times
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.rounding import TINY
from dualproxy.relaxations.sdp.secants import Secants

# A secant that varies by less than this share of its cap is posed as the cap.
_FLAT = 1e-6


class Chords(NamedTuple):
    """The squared current of each `row` of the relaxation is at most
    `constant - falling * w[bus] + rising @ (active, reactive generation at bus)`.

    A row may have two.
    """

    row: Integers
    bus: Integers
    constant: Floats
    falling: Floats
    rising: Floats

    def only(self, kept: Flags) -> "Chords":
        return Chords._make(part[kept] for part in self)

    def over_generation(self, buses: int) -> sparse.csr_array:
        """`rising`, for a vector of all buses' active and then reactive generation."""
        active, reactive = (selection(self.bus + first, 2 * buses) for first in (0, buses))
        return times(self.rising[:, 0], active) + times(self.rising[:, 1], reactive)


def chords_of(relaxation: SdpRelaxation, w_ranges: Floats | None = None) -> Chords:
    """`w_ranges` has each bus's lowest and highest `w`, where they are not the grid's own."""
    network, rows = relaxation.network, relaxation.rows
    row = np.arange(rows.groups.current.start, len(rows))
    bus = np.concatenate([network.from_bus, network.to_bus, relaxation.injections.bus])
    low, high = (network.vmin**2, network.vmax**2) if w_ranges is None else w_ranges.T
    low, high = np.maximum(low[bus], TINY), high[bus]
    cap = rows.caps.sum(axis=1)
    slope, intercept, floor = _secants(relaxation, cap)

    def touching(squared: Floats, w: Floats) -> Chords:
        """McCormick's: `secant / w` is at most this, and equal to it at either of these values."""
        constant = rows.ceilings + squared * (1 / low + 1 / high) + (intercept - squared) / w
        return Chords(row, bus, constant, squared / (low * high), slope / w[:, None])

    exists = rows.exists[row]
    both = touching(cap, high).only(exists), touching(floor, low).only(exists & (floor < cap))
    return Chords._make(map(np.concatenate, zip(*both, strict=True)))


def _secants(relaxation: SdpRelaxation, cap: Floats) -> tuple[Floats, Floats, Floats]:
    """For each current row, the slopes, intercept and least value of its limit on squared power."""
    slope, intercept, floor = np.zeros((len(cap), 2)), cap.copy(), cap.copy()
    if relaxation.has_secants:
        limits = relaxation.limits
        slopes, intercepts, _ = (each[0] for each in Secants.of(limits, relaxation.least_load))
        least = intercepts + np.minimum(slopes * limits.least, slopes * limits.most).sum(axis=0)
        sloped = np.flatnonzero(limits.exists & (limits.cap - least > _FLAT * (1 + limits.cap)))
        row = 2 * relaxation.network.branches + sloped
        slope[row], intercept[row], floor[row] = slopes.T[sloped], intercepts[sloped], least[sloped]
    return slope, intercept, floor
