"""Rows and their derivatives for Ipopt, from small formulas that many elements share.

A formula is differentiated once. Its terms are evaluated for all elements and summed into place by
constant sparse matrices, so that a large grid is posed in a fraction of a second.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Integers

Expression = Any  # casadi has no type annotations
Formula = Callable[[Expression, Expression], Expression]  # of an element's variables and its data


class Terms(NamedTuple):
    """Entries of a sparse matrix. Those at the same place add up."""

    rows: Integers
    columns: Integers
    values: Expression


class Derivatives(NamedTuple):
    """Terms of the rows, of their Jacobian, and of the Lagrangian's upper Hessian."""

    values: Terms
    jacobian: Terms
    hessian: Terms


class Posed(NamedTuple):
    """A nonlinear program, as `casadi.nlpsol` takes it."""

    problem: dict[str, Expression]
    derivatives: dict[str, Expression]


class Symbols:
    """A program's variables, parameters and the multipliers of its rows."""

    def __init__(self, variables: int, parameters: int, rows: int) -> None:
        self.x, self.p = casadi.MX.sym("x", variables), casadi.MX.sym("p", parameters)
        self.multipliers = casadi.MX.sym("multipliers", rows)

    def repeated(
        self, formula: Formula, rows: Integers, columns: Integers, data: Expression
    ) -> Derivatives:
        """Each element has a row of `rows` and of `columns`, and a column of `data`.

        A value whose row is -1 is left out.
        """
        x, multipliers = picked(self.x, columns), picked(casadi.vertcat(self.multipliers, 0), rows)
        functions, (row, column), (one, other) = _differentiated(formula, x.size1(), data.shape[0])
        value, first, second = (function.map(len(rows)) for function in functions)
        pairs = np.sort([columns[:, one].ravel(), columns[:, other].ravel()], axis=0)
        return Derivatives(
            Terms(rows.ravel(), 0 * rows.ravel(), value(x, data)),
            Terms(rows[:, row].ravel(), columns[:, column].ravel(), first(x, data)),
            Terms(pairs[0], pairs[1], second(x, data, multipliers)),
        )

    def linear(self, terms: Terms) -> Derivatives:
        """The rows whose Jacobian has these terms."""
        rows, columns, coefficients = terms
        values = Terms(rows, 0 * rows, coefficients * pick(self.x, columns))
        return Derivatives(values, terms, Terms(rows[:0], rows[:0], casadi.DM(0, 1)))

    def posed(
        self,
        parts: Sequence[Derivatives],
        curvature: Expression,
        target: Expression,
        price: Expression,
    ) -> Posed:
        """Minimise `sum(curvature * (x - target)**2 + price * x)`, with the parts' rows."""
        x, p, size, height = self.x, self.p, self.x.numel(), self.multipliers.numel()
        objective = casadi.dot(curvature, (x - target) ** 2) + casadi.dot(price, x)
        gradient = 2 * curvature * (x - target) + price
        weight, everything = casadi.MX.sym("weight"), np.arange(size)
        values, jacobian, hessian = map(list, zip(*parts, strict=True))
        hessian.append(Terms(everything, everything, 2 * weight * curvature))

        g = casadi.densify(_assemble(values, (height, 1)))
        derivatives = {
            "grad_f": casadi.Function("grad_f", [x, p], [objective, gradient]),
            "jac_g": casadi.Function("jac_g", [x, p], [g, _assemble(jacobian, (height, size))]),
            "hess_lag": casadi.Function(
                "hess_lag", [x, p, weight, self.multipliers], [_assemble(hessian, (size, size))]
            ),
        }
        return Posed({"x": x, "p": p, "f": objective, "g": g}, derivatives)


def pick(vector: Expression, positions: Integers) -> Expression:
    return casadi.vec(vector[positions.tolist()])


def picked(vector: Expression, positions: Integers) -> Expression:
    """A column for each row of positions."""
    return casadi.reshape(pick(vector, positions.ravel()), positions.shape[1], -1)


@cache
def _differentiated(formula: Formula, variables: int, width: int) -> tuple[Any, Any, Any]:
    """Functions for its values, their Jacobian and the upper triangle of their weighted Hessian,
    and then the rows and columns of the entries that these two have."""
    x, data = casadi.SX.sym("x", variables), casadi.SX.sym("data", width)
    values = formula(x, data)
    multipliers = casadi.SX.sym("multipliers", values.numel())
    jacobian: Expression = casadi.jacobian(values, x)
    hessian: Expression = casadi.triu(casadi.hessian(casadi.dot(multipliers, values), x)[0])
    first, second = (casadi.vertcat(*matrix.nonzeros()) for matrix in (jacobian, hessian))
    options = {"cse": True}
    functions = (
        casadi.Function("values", [x, data], [casadi.densify(values)], options),
        casadi.Function("first", [x, data], [first], options),
        casadi.Function("second", [x, data, multipliers], [second], options),
    )
    return functions, jacobian.sparsity().get_triplet(), hessian.sparsity().get_triplet()


def _assemble(terms: list[Terms], shape: tuple[int, int]) -> Expression:
    """Their sum as a sparse matrix, without the terms whose row is -1."""
    rows = np.concatenate([term.rows for term in terms])
    columns = np.concatenate([term.columns for term in terms])
    values = casadi.vertcat(*(casadi.vec(term.values) for term in terms))

    kept = np.flatnonzero(rows >= 0)
    entries, slots = np.unique(columns[kept] * shape[0] + rows[kept], return_inverse=True)
    entry_columns, entry_rows = np.divmod(entries, shape[0])
    starts = np.searchsorted(entry_columns, np.arange(shape[1] + 1))
    pattern = casadi.Sparsity(*shape, starts.tolist(), entry_rows.tolist())

    sums = sparse.csc_array((np.ones(len(kept)), (slots, kept)), shape=(len(entries), len(rows)))
    summation = casadi.Sparsity(
        len(entries), len(rows), sums.indptr.tolist(), sums.indices.tolist()
    )
    return casadi.sparsity_cast(casadi.mtimes(casadi.DM(summation, 1.0), values), pattern)
