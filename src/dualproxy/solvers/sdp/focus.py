"""A quick solve for the least load to shed, which is tight only where the grid is stressed."""

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.blocks import Blocks, small_blocks
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation, plain_sdp
from dualproxy.solvers.interface import Solved
from dualproxy.solvers.sdp.conic import attempt
from dualproxy.solvers.sdp.growth import with_rows_within
from dualproxy.solvers.sdp.interior import SMALL_BLOCK_TUNINGS

# Of the most stressed buses, so many limit their currents, and so many have blocks of this size.
_LIMITED_BUSES, _NEAR_BUSES, _BLOCK_SIZE = 24, 60, 7
_LARGEST_STAR = 12
# A shed is small beside a whole grid's cost, which the usual tuning suits.
_TUNING = SMALL_BLOCK_TUNINGS[0]._replace(cost_unit=1)


def focused(posed: Network, stress: Floats) -> Solved:
    """At the network's own loads. The buses with the most `stress` get the blocks and rows."""
    relaxation = _tight_at(posed, np.argsort(-stress, kind="stable"))
    return attempt(ConicForm(relaxation), Loads.nominal(posed), _TUNING).solved()


def _tight_at(posed: Network, ranked: Integers) -> SdpRelaxation:
    """Far from the trouble power is free, so that a cone for each branch loses nothing there."""
    ends = np.sort([posed.from_bus, posed.to_bus], axis=0)
    is_near = np.isin(np.arange(posed.buses), ranked[:_NEAR_BUSES])
    stars = ranked[:_LIMITED_BUSES]
    stars = stars[np.bincount(ends.ravel(), minlength=posed.buses)[stars] < _LARGEST_STAR]
    everywhere = small_blocks(posed, np.where(is_near, _BLOCK_SIZE, 3), stars)
    near = [block for block in everywhere if is_near[block].sum() > 1]
    within = {(first, second) for block in near for first in block for second in block}
    pairs = sorted(set(zip(*ends.tolist(), strict=True)) - within)
    blocks = Blocks.of([*near, *pairs])
    return with_rows_within(plain_sdp(posed, "sdp-tight"), blocks, Loads.nominal(posed))
