"""Sparse matrices that pick and scale the entries of a vector."""

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats, Integers


def selection(indices: Integers, size: int) -> sparse.csr_array:
    """The matrix that picks `indices` from a vector of length `size`."""
    count = len(indices)
    return sparse.csr_array((np.ones(count), indices, np.arange(count + 1)), shape=(count, size))


def variable_blocks(sizes: list[int]) -> list[sparse.csr_array]:
    """For a vector made of blocks of these sizes, the matrices that pick each block."""
    blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return [selection(block, sum(sizes)) for block in blocks]


def times(factors: Floats, matrix: sparse.csr_array) -> sparse.csr_array:
    """Each row times its factor."""
    scaled = matrix.tocsr(copy=True)
    scaled.data *= np.repeat(factors, np.diff(scaled.indptr))
    return scaled
