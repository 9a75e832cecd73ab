"""Mends a dual for open branches, by small solves near them."""

import math
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.patch import Patch
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.vicinity import vicinities
from dualproxy.solvers.interface import DualBeforeOutage, Outcome, Solved
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.interior import TUNINGS, last_iterate

# Each round's widest vicinity, and by what share the bound must be off its promise for that round
# to be made. A round takes about five times as long as the one before.
_ROUNDS = ((10, 2.5e-4), (14, 2.5e-3), (18, 1e-2))
# Estimated seconds. Hubs within a vicinity can make it far dearer than its width says.
_MOST_SECONDS = 20
# The small grid has only a small part of the cost.
_TUNING = TUNINGS[0]._replace(tolerance=1e-5, iterations=40)


def mended(relaxation: SdpRelaxation, before: DualBeforeOutage, load: Loads) -> Iterator[Solved]:
    """Each round's result that proves more than all before it, for a single load."""
    best, tried = before.bound, 0
    for widest, worth_it in _ROUNDS:
        # A bound above its promise shows that the outage congests something, and may rise further.
        off_by = abs(before.promised - best)
        if best == math.inf or not off_by > worth_it * abs(before.promised):
            return
        is_inside = _largest_vicinity(relaxation, before.opened, widest)
        if is_inside.sum() > tried:
            tried, solved = is_inside.sum(), _patched(relaxation, before.dual, is_inside, load)
            if solved and solved.bound > best:
                best = solved.bound
                yield solved


def _largest_vicinity(relaxation: SdpRelaxation, opened: Integers, widest: int) -> Flags:
    """Flags no bus if all are too wide. A larger one is seldom much narrower."""
    network, largest = relaxation.network, np.zeros(relaxation.network.buses, bool)
    for near in takewhile(lambda near: near.width <= widest + 2, vicinities(network, opened)):
        largest = near.is_inside if near.width <= widest else largest
    return largest


def _patched(
    relaxation: SdpRelaxation, dual: Floats, is_inside: Flags, load: Loads
) -> Solved | None:
    try:
        patch = Patch(relaxation, dual, is_inside)
    except np.linalg.LinAlgError:
        return None
    if Effort.of(patch.local.blocks).seconds > _MOST_SECONDS:
        return None
    if (iterate := last_iterate(patch.program(load), _TUNING, label="mending")) is None:
        return None
    # The solve is not the whole instance's, so it has no optimum to report.
    if iterate.is_ray:
        outcome = Outcome("infeasible", math.nan, patch.ray(iterate.of_cones), 0.0)
    else:
        outcome = Outcome("failed", math.nan, patch.dual(iterate.of_cones), 0.0)
    return Solved.proven(relaxation, outcome, load)
