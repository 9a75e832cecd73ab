"""The semidefinite blocks of `W`, in the form in which a solver of real cones is quickest."""

from functools import cache

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.blocks import Blocks, branch_lengths
from dualproxy.relaxations.sdp.entries import Entries
from dualproxy.relaxations.sdp.program import Cone

# A difference of voltages is divided by this power of the impedance between its buses.
_EXPONENT = 0.5


def cone_rows(entries: Entries, distance: Floats, blocks: Blocks) -> sparse.csr_array:
    """The matrix whose product with `W` lies in one cone for each block."""
    rows = [_rows(entries, distance, group) for group in blocks.groups]
    return sparse.vstack(rows, "csr") if rows else sparse.csr_array((0, entries.size))


def block_cone(size: int) -> Cone:
    """For a block of this many buses."""
    return Cone("second-order", 4) if size == 2 else Cone("semidefinite", 2 * size - 1)


def distances(network: Network, entries: Entries, blocks: Blocks) -> Floats:
    """For each entry, the least impedance of a path between its buses, and at most 1."""
    distance = np.ones(len(entries.row))
    branches, _ = entries.find(network.from_bus, network.to_bus)
    np.minimum.at(distance, branches, branch_lengths(network))
    triangles = blocks.subsets(3)
    sides, _ = entries.find(triangles, np.roll(triangles, 1, axis=1))
    while True:
        direct = distance[sides]
        around = np.roll(direct, 1, axis=1) + np.roll(direct, 2, axis=1)
        if not (is_shorter := around < direct).any():
            return distance
        np.minimum.at(distance, sides[is_shorter], around[is_shorter])


def differences(entries: Entries, distance: Floats) -> sparse.csr_array:
    """`W` from `w` and, for each entry, its scaled `|V_row - V_column|^2` and imaginary part.

    Across a short branch, `W`'s own entries agree in all the digits that a solver has.
    """
    buses, each = entries.buses, np.arange(len(entries.row))
    scale = distance**_EXPONENT
    diagonal = np.concatenate([np.ones(buses), -(scale**2) / 2, scale])
    places = np.tile(buses + each, 2), np.concatenate([entries.row, entries.column])
    means = sparse.csr_array((np.full(2 * len(each), 0.5), places), shape=(entries.size,) * 2)
    return sparse.diags_array(diagonal, format="csr") + means


def _rows(entries: Entries, distance: Floats, group: Integers) -> sparse.csr_array:
    """The rows of blocks of one size, each posed as `T W T'` for a real `T`."""
    count, size = group.shape
    bus, weight = _tree_coordinates(entries, distance, group)
    row, factor, first, second = _real_form(size)
    height = row.max() + 1
    # The axes are the block, the term, and the two buses of either coordinate.
    terms = np.broadcast_arrays(
        (height * np.arange(count)[:, None] + row)[..., None, None],
        factor[:, None, None] * weight[:, first, :, None] * weight[:, second, None, :],
        bus[:, first, :, None],
        bus[:, second, None, :],
    )
    return entries.real_parts(count * height, *(values.ravel() for values in terms))


def _tree_coordinates(
    entries: Entries, distance: Floats, group: Integers
) -> tuple[Integers, Floats]:
    """One voltage, then scaled differences along a shortest spanning tree (by Prim's method).

    Each coordinate is two buses and their weights.
    """
    count, size = group.shape
    upper = np.triu_indices(size, 1)
    apart = np.zeros((count, size, size))
    apart[:, *upper] = distance[entries.find(group[:, upper[0]], group[:, upper[1]])[0]]
    apart += apart.transpose(0, 2, 1)

    each = np.arange(count)
    bus, weight = np.zeros((count, size, 2), dtype=np.int64), np.zeros((count, size, 2))
    centre = apart.sum(axis=2).argmin(axis=1)
    bus[:, 0], weight[:, 0, 0] = group[each, centre, None], 1
    reached = np.arange(size) == centre[:, None]
    for step in range(1, size):
        crossing = np.where(reached[:, :, None] & ~reached[:, None, :], apart, np.inf)
        old, new = np.divmod(crossing.reshape(count, -1).argmin(axis=1), size)
        reached[each, new] = True
        bus[:, step] = np.stack([group[each, new], group[each, old]], axis=1)
        weight[:, step] = np.outer(apart[each, old, new] ** -_EXPONENT, [1, -1])
    return bus, weight


@cache
def _real_form(size: int) -> tuple[np.ndarray, ...]:
    """A cone's rows for a Hermitian block H, as terms: row, and `Re(factor * H[first, second])`.

    `z^H H z` does not change with the phase of z, so z's first entry can be taken as real. That
    saves one row and column of the usual real form, and about half the work.
    """
    terms: list[tuple[int, complex, int, int]]
    if size == 2:
        terms = [
            (0, 1, 0, 0),
            (0, 1, 1, 1),
            (1, 1, 0, 0),
            (1, -1, 1, 1),
            (2, 2, 0, 1),
            (3, 2j, 0, 1),
        ]
    else:
        basis = [(1 + 0j, k) for k in range(size)] + [(1j, k) for k in range(1, size)]
        terms = []
        for row, (right, left) in enumerate(zip(*np.tril_indices(len(basis)), strict=True)):
            (a, first), (b, second) = basis[left], basis[right]
            terms.append((row, a.conjugate() * b * (1 if left == right else 2**0.5), first, second))
    return tuple(np.array(column) for column in zip(*terms, strict=True))
