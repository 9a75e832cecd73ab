"""A proven lower bound on the least load that must be shed."""

import math
from collections.abc import Iterator
from contextlib import suppress

from dualproxy.explaining.least_shed import enclosing_network, shedding_network
from dualproxy.explaining.relief import Shed
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.solvers.interface import Solved, SolverOptions
from dualproxy.solvers.kinds import kind_named
from dualproxy.solvers.memory import TooLittleMemory
from dualproxy.solvers.sdp.focus import focused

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
    best = proven(focused(posed, found.stress))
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
    # On the least shed, the low-rank solver takes longer and seldom converges.
    solver = kind.solver(kind.plain(posed, "pair"), SolverOptions(adapts=True, conic_first=True))
    solver.forecast.announce(f"Solving {relaxation} for one instance")
    for solved in solver.improvements(Loads.nominal(posed)):
        yield solved
        if math.isfinite(before) and solved.bound - before <= _STALLED * abs(before):
            return
        before = solved.bound
