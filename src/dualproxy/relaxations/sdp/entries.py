"""Some entries of `W = V V^H`, held as one real vector.

It has `w` for each bus, then the real and then the imaginary part of `V[row] * conj(V[column])`
for each pair of buses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Entries:
    buses: int
    row: Integers
    column: Integers

    @staticmethod
    def between(buses: int, first: Integers, second: Integers) -> "Entries":
        """One for each pair of different buses, however often and whichever way it is given."""
        keys = np.unique(_key(buses, first, second)[first != second])
        column, row = np.divmod(keys, buses)
        return Entries(buses, row, column)

    @property
    def size(self) -> int:
        """The length of `W` as a real vector."""
        return self.buses + 2 * len(self.row)

    def find(self, first: Integers, second: Integers) -> tuple[Integers, Floats]:
        """The entry for each pair of buses, and -1 where it holds their product's conjugate."""
        keys, entries = self._index
        entry = entries[np.searchsorted(keys, _key(self.buses, first, second))]
        return entry, np.where(self.row[entry] == first, 1.0, -1.0)

    def real_parts(
        self, count: int, row: Integers, factor: np.ndarray, first: Integers, second: Integers
    ) -> sparse.csr_array:
        """`count` linear functions of `W`: sums of `Re(factor * V[first] * conj(V[second]))`."""
        own = first == second
        entry, sign = self.find(first[~own], second[~own])
        values = [factor[own].real, factor[~own].real, -sign * factor[~own].imag]
        rows = np.concatenate([row[own], row[~own], row[~own]])
        places = [first[own], self.buses + entry, self.buses + len(self.row) + entry]
        return sparse.csr_array(
            (np.concatenate(values), (rows, np.concatenate(places))), shape=(count, self.size)
        )

    def has(self, first: Integers, second: Integers) -> Flags:
        """Flags the pairs of buses that have an entry."""
        return np.isin(_key(self.buses, first, second), self._index[0])

    def taken_from(self, other: "Entries") -> sparse.csr_array:
        """The matrix that gives this `W` from the other's, with 0 for the entries that it lacks."""
        buses, shared = np.arange(self.buses), np.flatnonzero(other.has(self.row, self.column))
        rows = np.concatenate([buses, self.buses + shared, self.buses + len(self.row) + shared])
        factor = np.repeat([1, 1, -1j], [self.buses, len(shared), len(shared)])
        first, second = (
            np.append(buses, np.tile(end[shared], 2)) for end in (self.row, self.column)
        )
        matrix = other.real_parts(self.size, rows, factor, first, second)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _index(self) -> tuple[Integers, Integers]:
        keys = _key(self.buses, self.row, self.column)
        entries = np.argsort(keys)
        return keys[entries], entries


def _key(buses: int, first: Integers, second: Integers) -> Integers:
    return np.minimum(first, second).astype(np.int64) * buses + np.maximum(first, second)
