"""The matrix `J J^T` of the equations' slopes: for shortest steps, and the verifier's factor."""

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dualproxy.exact.vectors import Rejected
from dualproxy.grid.arrays import Floats

DEPENDENT = (
    "the equations depend on each other at the dispatch, as in an island that cannot move its power"
)
_REFINEMENTS, _INVERSE_ITERATIONS = 3, 12
# The share of the least eigenvalue, as far as it was estimated, that the factor leaves over.
_SHARE_LEFT = 0.25


class NormalEquations:
    """Works with each row of the slopes scaled to a length of 1."""

    def __init__(self, slopes: sparse.csr_array) -> None:
        self.lengths = np.sqrt(slopes.power(2).sum(axis=1))
        if not self.lengths.all():
            raise Rejected(DEPENDENT)
        self._slopes = sparse.diags_array(1 / self.lengths) @ slopes
        self._matrix = (self._slopes @ self._slopes.T).tocsc()
        try:
            self._solve = splu(
                self._matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            ).solve
        except RuntimeError:
            raise Rejected(DEPENDENT) from None

    def shortest_step(self, change: Floats) -> Floats:
        """The shortest one with `slopes @ step == change`."""
        step = np.zeros(self._slopes.shape[1])
        for _ in range(_REFINEMENTS):
            step += self._slopes.T @ self._solve(change / self.lengths - self._slopes @ step)
        return step

    def factor(self) -> tuple[sparse.csc_array, Floats]:
        """A sparse L and a positive diagonal that add up, as `L L^T + diagonal`, to `J J^T`."""
        size, left_over = len(self.lengths), _SHARE_LEFT * self._least_eigenvalue()
        identity = sparse.eye_array(size, format="csc")
        shifted = sparse.csc_matrix(self._matrix + self._matrix.T) / 2 - left_over * identity
        # SuperLU's two triangles are too far from being each other's transposes.
        pivots, upper, order = casadi.ldl(
            casadi.DM(sparse.csc_matrix(shifted).sorted_indices()), True
        )
        pivots = pivots.full().ravel()
        if not (left_over > 0 and (pivots > 0).all()):
            raise Rejected(DEPENDENT)
        lower = (sparse.csr_array(upper.sparse().T) + identity) @ sparse.diags_array(pivots**0.5)
        factor = sparse.diags_array(self.lengths) @ lower.tocsr()[np.argsort(order)]
        return factor.tocsc(), left_over * self.lengths**2

    def _least_eigenvalue(self) -> float:
        vector = np.random.default_rng(0).normal(size=len(self.lengths))
        for _ in range(_INVERSE_ITERATIONS):
            vector = self._solve(vector / np.linalg.norm(vector))
        return 1 / float(np.linalg.norm(vector))
