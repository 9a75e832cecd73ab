"""The least move that takes a dispatch inside its limits and onto the equations."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from dualproxy.exact.upper import centre_of
from dualproxy.exact.upper.system import Equations
from dualproxy.exact.vectors import Rejected, exact
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.upper.linearised import Rows, linearised
from dualproxy.upper.normal import NormalEquations
from dualproxy.upper.pinning import limits_of, pinned_values

_MOST_STEPS = 12
# Per unit or radians. A point further away says little about the dispatch.
_FARTHEST = 0.1
# A step heeds the limits whose room is at most this many times the largest violation.
_NEAR = 1e4
# The rounding of a move, with some to spare, relative to its largest entry.
_RESOLUTION = 1e-15


class NoInterior(Rejected):
    """The limits cannot be met with the margin that was asked for."""


class Centre(NamedTuple):
    move: Floats  # of every variable, from the dispatch
    is_free: Flags
    equations: Rows  # after the move


def centred(system: Equations, dispatch: Floats, margin: float) -> Centre:
    """Newton's method, with the shortest steps that keep `margin` from each limit."""
    pinned, start = pinned_values(system, dispatch, margin), exact(dispatch)
    is_free = np.isnan(pinned)
    limits = limits_of(system)
    # The verifier clips to the limits, so to overshoot a limit is to land on it exactly.
    move = np.where(is_free | (pinned == dispatch.clip(*limits)), 0, 2 * (pinned - dispatch))
    least, most = (limits - dispatch)[:, is_free]
    for _ in range(_MOST_STEPS):
        move[is_free] = move[is_free].clip(least, most)
        equations, rooms = linearised(system, centre_of(system, start, exact(move)), is_free)
        movable = equations.only(equations.can_move)
        step = NormalEquations(movable).shortest_step()
        if (rooms(step) < margin / 2).any():
            step = _step_inside(movable, rooms, margin)
        elif np.abs(step).max(initial=0) <= _RESOLUTION * np.abs(move).max(initial=margin):
            return Centre(move, is_free, equations)
        move[is_free] += step
        if not np.abs(move[is_free]).max() <= _FARTHEST:
            break
    raise NoInterior("Newton's method found no solution of the equations close to the dispatch")


def _step_inside(equations: Rows, rooms: Rows, margin: float) -> Floats:
    """A quadratic programme, in units of the largest violation so that it is solved accurately."""
    unit = max(np.abs(equations.value).max(initial=margin), (margin - rooms.value).max())
    near, size = rooms.only(rooms.value < _NEAR * unit), rooms.slopes.shape[1]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    solution = clarabel.DefaultSolver(
        sparse.eye_array(size, format="csc"),
        np.zeros(size),
        sparse.vstack([equations.slopes, -near.slopes], format="csc"),
        np.concatenate([-equations.value, near.value - margin]) / unit,
        [clarabel.ZeroConeT(len(equations.value)), clarabel.NonnegativeConeT(len(near.value))],
        settings,
    ).solve()
    if "Infeasible" in str(solution.status):
        weights = np.array(solution.z[len(equations.value) :])
        raise NoInterior(
            "the limits leave no room around the dispatch"
            + (f", above all {near.names[weights.argmax()]}" if weights.size else "")
        )
    return unit * np.array(solution.x)
