"""A dense QP that DAQP solves again and again, with other limits each time."""

from copy import copy
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import eigh, lapack

from dualproxy.grid.arrays import Floats, Integers

# DAQP's flags for a constraint, and its number for no limit.
_ACTIVE, _LOWER, _NO_LIMIT = 1, 2, 1e30
_TOLERANCE = 1e-9
# Of a Hessian with a unit diagonal: an eigenvalue becomes at least the first of these, and a
# negative one at least this share of its size.
_LEAST_EIGENVALUE, _MIRRORED = 1e-3, 0.1


class Solution(NamedTuple):
    step: Floats
    prices: Floats  # of the rows: positive at the upper limit
    length: float  # half the step's square, measured by the Hessian


class QuadraticProgram:
    """Minimises `gradient @ x + x @ hessian @ x / 2`, with `x[bounded]` and `rows @ x` in ranges.

    Args:
        hessian: a matrix, which is made convex if need be. Or only a diagonal, and then all
            variables must be bounded.
        sides: for `bounded` and then `rows`: 1 or -1 to start at the upper or lower limit, or 0.
        most_work: a solve fails once its iterations times the entries of its matrix exceed this.
    """

    def __init__(
        self,
        hessian: Floats,
        gradient: Floats,
        bounded: Integers,
        rows: Floats,
        sides: Floats,
        most_work: float,
    ) -> None:
        self._bounded = len(bounded)
        self._sense = np.where(sides < 0, _ACTIVE | _LOWER, sides > 0).astype(np.intc)
        self._solver: daqp.Model | None = None
        self._most_iterations = int(
            min(100 + 5 * len(sides), most_work / max(len(sides) * len(gradient), 1))
        )
        if hessian.ndim == 1:
            self._basis, self._weights = None, hessian
            self._problem = np.diag(hessian), gradient, rows
        else:
            # DAQP would change the variables itself, but LAPACK is many times quicker at it.
            self._basis, self._weights = (basis := _unit_basis(hessian)), np.ones(len(gradient))
            matrix = np.vstack([basis[bounded], rows @ basis])
            self._problem = np.eye(len(gradient)), gradient @ basis, matrix

    def copy(self) -> "QuadraticProgram":
        """One that is made before the first solve shares the factors, and nothing that changes."""
        return copy(self)

    def solve(self, lower: Floats, upper: Floats) -> Solution | None:
        """It starts from the limits that held last. After None, which is a failure, it is spent."""
        lower, upper = np.maximum(lower, -_NO_LIMIT), np.minimum(upper, _NO_LIMIT)
        if self._solver is None:
            self._solver = daqp.Model()
            self._solver.settings = {"primal_tol": _TOLERANCE, "iter_limit": self._most_iterations}
            flag, _ = self._solver.setup(*self._problem, upper, lower, self._sense.copy())
        else:
            flag = self._solver.update(bupper=upper, blower=lower)
        if flag < 0:
            return None
        found, _, flag, details = self._solver.solve()
        if flag < 1:
            return None
        step = found if self._basis is None else self._basis @ found
        return Solution(step, details["lam"][self._bounded :], self._weights @ found**2 / 2)


def _unit_basis(hessian: Floats) -> Floats:
    """Columns in which the Hessian, or a convex one near it, is the identity."""
    factor, is_indefinite = lapack.dpotrf(hessian.T)
    if is_indefinite:
        factor, _ = lapack.dpotrf(_convex_near(hessian).T)
    return lapack.dtrtri(factor, overwrite_c=True)[0]


def _convex_near(hessian: Floats) -> Floats:
    """Only a few eigenvalues are too small, and the others would take long to find."""
    scale = np.sqrt(np.abs(hessian.diagonal()))[:, None]
    values, vectors = eigh(
        hessian / scale / scale.T, subset_by_value=(-np.inf, _LEAST_EIGENVALUE), check_finite=False
    )
    raised, vectors = np.maximum(-_MIRRORED * values, _LEAST_EIGENVALUE) - values, vectors * scale
    return hessian + vectors * raised @ vectors.T
