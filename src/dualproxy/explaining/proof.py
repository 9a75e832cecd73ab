"""A proven lower bound on the least load that must be shed."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dualproxy.explaining.least_shed import enclosing_network, shedding_network
from dualproxy.explaining.relief import Shed
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.blocks import Blocks, small_blocks
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation, plain_sdp
from dualproxy.solvers.interface import Outcome, Solved, SolverOptions
from dualproxy.solvers.kinds import kind_named
from dualproxy.solvers.memory import TooLittleMemory
from dualproxy.solvers.sdp.growth import with_rows_within
from dualproxy.solvers.sdp.interior import SMALL_BLOCK_TUNINGS
from dualproxy.solvers.sdp.solver import attempt

# Of the most stressed buses, so many limit their currents, and so many have blocks of this size.
_LIMITED_BUSES, _NEAR_BUSES, _BLOCK_SIZE = 24, 60, 7
_LARGEST_STAR = 12
# A shed is small beside a whole grid's cost, which the usual tuning suits.
_TUNING = SMALL_BLOCK_TUNINGS[0]._replace(cost_unit=1)
# Of Ipopt's shed. A bound this large is worth no solve of the whole grid.
_CLOSE_ENOUGH = 0.9
_STALLED = 0.01  # of the bound, as the gain of one more round


def proven_shed(network: Network, found: Shed | None, relaxation: str | None = None) -> Solved:
    """Its `bound` is at most the least shed, in MW, and +inf if no shedding is enough.

    Args:
        network: the instance, with its loads.
        found: Ipopt's, which only guides the work.
        relaxation: the one to solve for the whole grid. By default an SDP is solved that is tight
            only where the grid is stressed, and then `sdp-tight` if that proves too little.
    """
    posed, enclosing = shedding_network(network), enclosing_network(network)
    load, enough = Loads.nominal(network), _CLOSE_ENOUGH * found.total if found else math.inf

    def proven(solved: Solved) -> Solved:
        # The solver is spared the sources of `enclosing`, whose ranges have next to no width.
        # They are no part of a dual's layout.
        return Solved.proven(solved.relaxation.on(enclosing), solved.outcome, load)

    if relaxation or not found:
        return max(map(proven, _whole(posed, relaxation or "sdp-tight")), key=_bound)
    best = proven(_focused(posed, found.stress))
    if best.bound < enough:
        with suppress(TooLittleMemory):
            for solved in map(proven, _whole(posed, "sdp-tight")):
                if (best := max(best, solved, key=_bound)).bound >= enough:
                    break
    return best


def _bound(solved: Solved) -> float:
    return solved.bound


def _whole(posed: Network, relaxation: str) -> Iterator[Solved]:
    kind, before = kind_named(relaxation), -math.inf
    solver = kind.solver(kind.plain(posed, "pair"), SolverOptions(adapts=True))
    solver.forecast.announce(f"Solving {relaxation} for one instance")
    for solved in solver.improvements(Loads.nominal(posed)):
        yield solved
        if math.isfinite(before) and solved.bound - before <= _STALLED * abs(before):
            return
        before = solved.bound


def _focused(posed: Network, stress: Floats) -> Solved:
    relaxation = _tight_at(posed, np.argsort(-stress, kind="stable"))
    answer = attempt(ConicForm(relaxation), Loads.nominal(posed), _TUNING)
    return Solved(relaxation, Outcome(answer.status, math.nan, answer.dual, 0), answer.bound)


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
