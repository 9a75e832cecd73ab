"""A conic problem as plain data, which a caller may extend before a solver gets it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats


class Cone(NamedTuple):
    """A semidefinite one holds the scaled upper triangle of a real matrix of the order `size`."""

    kind: Literal["zero", "non-negative", "second-order", "semidefinite"]
    size: int

    @property
    def height(self) -> int:
        return self.size * (self.size + 1) // 2 if self.kind == "semidefinite" else self.size


class ConeProgram(NamedTuple):
    """Minimise `x' diag(quadratic) x / 2 + linear' x + constant`, with `matrix @ x + offset` in
    the cones."""

    quadratic: Floats
    linear: Floats
    constant: float
    matrix: sparse.csc_array
    offset: Floats
    cones: tuple[Cone, ...]
    price: float  # a typical coefficient of the objective, which a solver scales it by

    def with_rows(
        self, matrix: sparse.csr_array, offset: Floats, cones: Sequence[Cone]
    ) -> "ConeProgram":
        """With `matrix @ x + offset` in these cones too. Their multipliers come last."""
        return self._replace(
            matrix=sparse.vstack([self.matrix, sparse.csc_array(matrix)], "csc"),
            offset=np.concatenate([self.offset, offset]),
            cones=(*self.cones, *cones),
        )
