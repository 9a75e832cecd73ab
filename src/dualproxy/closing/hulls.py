"""Cuts for a pair of buses: facets of the hull of the AC points within a polytope.

A point is `(w_first, w_second, Re W, Im W)`. AC points lie on the cone `|W|^2 = w_first w_second`,
and the relaxation allows all that is inside it. What is left of a polytope without the inside has
a polytope as its hull, whose corners lie on the first one's edges.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from dualproxy.exact.chain.polytopes import Polytope
from dualproxy.grid.arrays import Floats

# A hull has dozens of facets, many of them nearly alike. A few are chosen, until they leave
# hardly more room inside the cone than all do, at some points between the hull's corners.
_MOST_CUTS, _CLOSE_ENOUGH, _SAMPLES = 8, 1.0005, 128
# Each cut is moved outwards by this much of its coefficients' sum, which covers rounding.
_MARGIN = 1e-13


def hull_corners(polytope: Polytope) -> Floats:
    """The polytope's corners that are not inside the cone, and where its edges meet the cone."""
    whole = [corner.point for corner in polytope.corners]
    corners = np.array([[value / point[-1] for value in point[:-1]] for point in whole])
    if len(corners) < 2:
        return corners.reshape(-1, 4)
    start, end = corners[np.array(list(polytope.edges())).T]
    a, b, c = _product(end - start, end - start), _product(start, end - start), excess(start)
    with np.errstate(all="ignore"):
        large = -b - np.copysign(np.sqrt(b * b - a * c), b)
        shares = np.stack([large / a, c / large])
        crossings = (start + shares[..., None] * (end - start))[(shares >= 0) & (shares <= 1)]
    return np.concatenate([crossings, corners[excess(corners) <= 0]])


def excess(points: Floats) -> Floats:
    """`w_first w_second - |W|^2`, which is positive inside the cone."""
    return _product(points, points)


def facets(corners: Floats, in_phase: Floats) -> Floats:
    """A few rows `r` with `r @ (*point, 1) >= 0` at these corners, which face the cone's axis.

    Room is measured along `in_phase`, in which a point can sink into the cone while its flows and
    voltages stay the same. In any other direction, the limits of those would seem to leave none.
    """
    centre = corners.mean(axis=0)
    spread, axes = np.linalg.svd(corners - centre, full_matrices=False)[1:]
    # The hull is very thin, and is found in coordinates in which it is round.
    rounding = axes[spread > 1e-12].T / spread[spread > 1e-12]
    if rounding.shape[1] < 2:
        return np.zeros((0, 5))
    try:
        hull = ConvexHull((corners - centre) @ rounding, qhull_options="QJ")
    except QhullError:
        return np.zeros((0, 5))
    normals = -hull.equations[:, :-1] @ rounding.T
    normals /= np.abs(normals).sum(axis=1, keepdims=True)
    outwards = normals @ in_phase
    normals, outwards = normals[outwards > 1e-3], outwards[outwards > 1e-3]
    constants = _MARGIN * np.abs(corners).max() - (normals @ corners.T).min(axis=1)

    weights = np.random.default_rng(0).dirichlet(np.full(len(corners), 3 / len(corners)), _SAMPLES)
    samples = weights @ corners
    room = (normals @ samples.T + constants[:, None]) / outwards[:, None]
    room += np.abs(excess(samples)) / 2
    # Solutions often lie near a corner, where there is little room, so each sample counts alike.
    least = room.min(axis=0, initial=np.inf)
    return np.column_stack([normals, constants])[_tightest(room / np.maximum(least, 1e-30))]


def _tightest(room: Floats) -> list[int]:
    """A few rows whose least entries add up to nearly as little as those of all rows do."""
    chosen: list[int] = []
    left, least = np.full(room.shape[1], np.inf), room.min(axis=0, initial=np.inf).sum()
    while len(chosen) < _MOST_CUTS and left.sum() > _CLOSE_ENOUGH * least:
        chosen.append(int(np.minimum(room, left).sum(axis=1).argmin()))
        left = np.minimum(left, room[chosen[-1]])
    return chosen


def _product(x: Floats, y: Floats) -> Floats:
    mixed = (x[:, 0] * y[:, 1] + x[:, 1] * y[:, 0]) / 2
    return mixed - x[:, 2] * y[:, 2] - x[:, 3] * y[:, 3]
