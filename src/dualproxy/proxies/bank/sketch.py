"""A low-rank form of many long slopes, which tells cheaply which planes are worth evaluating.

A load's coordinates along a few orthonormal directions give an estimate of every plane. It is off
by the product of two remainders, the slope's and the load's. The search (rust/src/planes/search.rs)
evaluates planes until none that is left may be higher. How far an estimate may be off, it judges
by the errors that it has seen and by the size of the load's remainder; for a load that is far from
all the directions it takes the worst case.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy._native import SKETCH_RANK
from dualproxy.grid.arrays import Floats
from dualproxy.proxies.bank.compiled import padded

# The directions are found from at most this many slopes, which bounds the time that it takes.
_SAMPLE = 128


class SearchEffort(NamedTuple):
    """How hard to search; search.rs defines each."""

    tolerance: float = 5e-6
    safety: float = 2.5
    far: float = 0.8


EFFORT = SearchEffort()


class Sketch(NamedTuple):
    directions: NDArray[np.float32]
    mixtures: Floats  # each slope's coordinates
    remainders: Floats  # the length of what they leave of it


def sketch_of(slopes: Floats, usual_load: Floats) -> Sketch:
    """For slopes in $/h per MW, and a load in MW: active and then reactive, as a slope is.

    The directions are the usual load, the mean slope, and the ways in which the slopes differ
    most where that load is large.
    """
    sample = slopes[:: -(-len(slopes) // _SAMPLE)]
    mean = sample.mean(axis=0)
    spread = sample - mean
    weighted = spread * (usual_load if usual_load.any() else 1)
    _, patterns = np.linalg.eigh(weighted @ weighted.T)
    wanted = np.vstack([usual_load, mean, patterns[:, 2 - SKETCH_RANK :].T @ spread])
    if usual_load.any():
        wanted[:, usual_load == 0] = 0
    directions = np.linalg.qr(wanted.T).Q.T
    mixtures = slopes @ directions.T
    remainders = np.linalg.norm(slopes - mixtures @ directions, axis=1)
    return Sketch(padded(directions, len(usual_load) // 2, np.float32), mixtures, remainders)
