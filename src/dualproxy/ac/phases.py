"""The buses' angles in a grid without load, behind phase shifts of any size. All in radians."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network

_TURN = 2 * np.pi


class Phasing(NamedTuple):
    """What the angles of one instance depend on."""

    weight: Floats  # the size of each branch's admittance; 0 if it is out
    shift: Floats
    angle_min: Floats
    angle_max: Floats
    fixed: Floats  # some angle in each island, and NaN at the other buses


def no_load_angles(network: Network, phasing: Phasing) -> Floats:
    """They drive the least currents, and have the whole turns that the angle limits ask for."""
    weight, shift, *_, fixed = phasing
    identity = sparse.eye_array(network.buses, format="csr")
    start, end = identity[network.from_bus], identity[network.to_bus]
    # To complex voltages, shifts of 330° and -30° are the same. They tell how to count each.
    turned = sparse.diags_array(np.exp(-1j * shift)) @ start - end
    rough = np.angle(_least_squares(turned, 0 * shift, weight, np.exp(1j * fixed)))
    rough = np.where(np.isnan(fixed), rough, fixed)
    counted = shift + _TURN * np.round(((start - end) @ rough - shift) / _TURN)
    angles = _least_squares(start - end, counted, weight, fixed)
    return np.asarray(angles + _TURN * _whole_turns(network, phasing, angles))


def _least_squares(
    matrix: sparse.csr_array, target: Floats, weight: Floats, fixed: NDArray[Any]
) -> NDArray[Any]:
    """The `x` that makes `weight @ |matrix @ x - target|**2` least. It keeps what is no NaN."""
    is_free, found = np.isnan(fixed), np.nan_to_num(fixed)
    if is_free.any():
        free = matrix[:, is_free]
        weighted = free.conj().T @ sparse.diags_array(weight)
        found[is_free] = spsolve((weighted @ free).tocsc(), weighted @ (target - matrix @ found))
    return found


def _whole_turns(network: Network, phasing: Phasing, angles: Floats) -> Floats:
    """For each bus, and 0 where the angle is fixed, or everywhere if no turns suit the limits.

    Each limit bounds a difference of two buses' turns, so Bellman and Ford's method finds them.
    """
    low, high = phasing.angle_min, phasing.angle_max
    across = angles[network.from_bus] - angles[network.to_bus]
    # Loads will move the angles, so a limit counts as met from this far beyond it.
    leeway = np.maximum(np.pi - (high - low) / 2, np.pi / 2)
    most = np.floor(np.concatenate([high + leeway - across, across + leeway - low]) / _TURN)
    # All fixed buses turn as one, which comes after the others.
    nodes = np.where(np.isnan(phasing.fixed), np.arange(network.buses), network.buses)
    ends = nodes[np.stack([network.from_bus, network.to_bus])]
    near, far, turns = ends.ravel(), ends[::-1].ravel(), np.zeros(network.buses + 1)
    for _ in turns:
        if not (turns[near] > (allowed := turns[far] + most)).any():
            return np.asarray(turns[nodes] - turns[-1])
        np.minimum.at(turns, near, allowed)
    return np.zeros(network.buses)
