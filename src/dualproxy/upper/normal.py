"""The matrix `J J^T` of the equations' slopes: for shortest steps, and the verifier's factor."""

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dualproxy.exact.vectors import Rejected
from dualproxy.grid.arrays import Floats
from dualproxy.upper.linearised import Rows

# Added to the diagonal, so that dependent equations can be factorised, and then named.
_REGULARISATION = 1e-14
_REFINEMENTS, _INVERSE_ITERATIONS = 3, 12
# The share of the least eigenvalue, as far as it was estimated, that the factor leaves over.
_SHARE_LEFT = 0.25


class NormalEquations:
    """Works with each equation's slopes scaled to a length of 1."""

    def __init__(self, equations: Rows) -> None:
        lengths = np.sqrt(equations.slopes.power(2).sum(axis=1))
        self._equations, self._lengths = equations, np.where(lengths > 0, lengths, 1)
        self._slopes = sparse.diags_array(1 / self._lengths) @ equations.slopes
        self._identity = sparse.eye_array(len(lengths), format="csc")
        self._matrix = (self._slopes @ self._slopes.T).tocsc()
        self._solve = splu(
            self._matrix + _REGULARISATION * self._identity,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        ).solve

    def shortest_step(self) -> Floats:
        """The shortest one that solves the equations, to first order."""
        step = np.zeros(self._slopes.shape[1])
        for _ in range(_REFINEMENTS):
            step -= self._slopes.T @ self._solve(self._equations(step) / self._lengths)
        return step

    def factor(self) -> tuple[sparse.csc_array, Floats]:
        """A sparse L and a positive diagonal that add up, as `L L^T + diagonal`, to `J J^T`."""
        if not self._lengths.size:
            return self._identity, self._lengths
        least, eigenvector = self._least_eigenpair()
        shifted = (self._matrix + self._matrix.T) / 2 - _SHARE_LEFT * least * self._identity
        # SuperLU does not keep its two triangles each other's transposes, as the proof needs.
        pivots, upper, order = casadi.ldl(
            casadi.DM(sparse.csc_matrix(shifted).sorted_indices()), True
        )
        pivots = pivots.full().ravel()
        if not (pivots > 0).all():
            name = self._equations.names[np.abs(eigenvector).argmax()]
            raise Rejected(
                f"{name} cannot be moved apart from the other equations, as in an island whose "
                "sources are all fixed"
            )
        lower = (upper.sparse().T + self._identity) @ sparse.diags_array(np.sqrt(pivots))
        factor = sparse.diags_array(self._lengths) @ sparse.csr_array(lower)[np.argsort(order)]
        return factor.tocsc(), _SHARE_LEFT * least * self._lengths**2

    def _least_eigenpair(self) -> tuple[float, Floats]:
        vector = np.random.default_rng(0).normal(size=len(self._lengths))
        for _ in range(_INVERSE_ITERATIONS):
            vector = self._solve(vector / np.linalg.norm(vector))
        return 1 / float(np.linalg.norm(vector)), vector
