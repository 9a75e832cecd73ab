"""The AC optimal power flow in polar form, as functions for Ipopt.

Only one branch is differentiated symbolically. Its terms are evaluated for all branches and summed
into place by constant sparse matrices, so that a large grid is posed in a fraction of a second.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from dualproxy.ac.vectors import parameters_of, rows_of, variables_of
from dualproxy.grid.arrays import Flags, Integers
from dualproxy.grid.network import Network

Expression = Any  # casadi has no type annotations


class Terms(NamedTuple):
    """Entries of a sparse matrix. Those at the same place add up."""

    rows: Integers
    columns: Integers
    values: Expression


class Model:
    """Minimise `sum(curvature * (x - target)**2 + price * x)`, with all of an instance's data in
    parameters and bounds.

    Of all that `rows_of` lists, it has the rows that are `watched`.
    """

    def __init__(self, network: Network, watched: Flags) -> None:
        self.network, self.watched = network, watched
        self.variables, self.parameters = variables_of(network), parameters_of(network)
        self._all_rows, self.row_count = rows_of(network), int(watched.sum())
        self._place = np.where(watched, np.cumsum(watched) - 1, -1)
        self._x = casadi.MX.sym("x", self.variables.size)
        self._p = casadi.MX.sym("p", self.parameters.size)
        self._multipliers = casadi.MX.sym("multipliers", self.row_count)
        self._pose()

    def _pose(self) -> None:
        x, p, variables = self._x, self._p, self.variables
        curvature, price = self._parameter("curvature"), self._parameter("price")
        offset = x - self._parameter("target")
        objective = casadi.dot(curvature, offset**2) + casadi.dot(price, x)
        gradient = 2 * curvature * offset + price
        objective_weight, everything = casadi.MX.sym("weight"), np.arange(variables.size)

        values, jacobian, hessian = map(list, zip(self._branches(), self._shunts(), strict=True))
        for row, column, coefficient in self._linear_terms():
            values.append(Terms(row, 0 * row, coefficient * _pick(x, column)))
            jacobian.append(Terms(row, column, coefficient))
        hessian.append(Terms(everything, everything, 2 * objective_weight * curvature))

        g = casadi.densify(_assemble(values, (self.row_count, 1)))
        self.problem = {"x": x, "p": p, "f": objective, "g": g}
        self.derivatives = {
            "grad_f": casadi.Function("grad_f", [x, p], [objective, gradient]),
            "jac_g": casadi.Function(
                "jac_g", [x, p], [g, _assemble(jacobian, (self.row_count, variables.size))]
            ),
            "hess_lag": casadi.Function(
                "hess_lag",
                [x, p, objective_weight, self._multipliers],
                [_assemble(hessian, (variables.size, variables.size))],
            ),
        }

    def _branches(self) -> tuple[Terms, Terms, Terms]:
        """Their terms in the rows, the Jacobian and the Hessian's upper triangle."""
        network, start, end = self.network, self.network.from_bus, self.network.to_bus
        va, vm = self.variables["va"], self.variables["vm"]
        active, reactive = self._rows("active"), self._rows("reactive")
        thermal = self._rows("thermal")

        # A row for each branch, in the order of `_one_branch`. -1 stands for no row.
        columns = np.column_stack([va[start], va[end], vm[start], vm[end]])
        rows = np.column_stack(
            [active[start], reactive[start], active[end], reactive[end], *np.split(thermal, 2)]
        )
        voltages = casadi.reshape(_pick(self._x, columns.ravel()), 4, -1)
        admittances = casadi.reshape(self._parameter("admittances"), 8, -1)
        branches = voltages, admittances, casadi.DM(network.limits_current).T
        padded = casadi.vertcat(0, self._multipliers)
        multipliers = casadi.reshape(_pick(padded, rows.ravel() + 1), 6, -1)

        powers, first, second = (function.map(network.branches) for function in _one_branch())
        one, other = (columns[:, side].ravel() for side in np.triu_indices(4))
        return (
            Terms(rows.ravel(), 0 * rows.ravel(), powers(*branches)),
            Terms(rows.repeat(4), np.tile(columns, 6).ravel(), first(*branches)),
            Terms(np.minimum(one, other), np.maximum(one, other), second(*branches, multipliers)),
        )

    def _shunts(self) -> tuple[Terms, Terms, Terms]:
        rows = np.concatenate([self._rows("active"), self._rows("reactive")])
        columns = np.tile(self.variables["vm"], 2)
        shunt = casadi.vertcat(self._parameter("gs"), -self._parameter("bs"))
        vm = _pick(self._x, columns)
        return (
            Terms(rows, 0 * rows, shunt * vm**2),
            Terms(rows, columns, 2 * shunt * vm),
            Terms(columns, columns, 2 * shunt * _pick(self._multipliers, rows)),
        )

    def _linear_terms(self) -> list[Terms]:
        network, variables, tied = self.network, self.variables, self.network.tied_gen
        source_bus = np.concatenate([network.gen_bus, network.dc_from_bus, network.dc_to_bus])
        lines = len(self._rows("cost")) // network.generators

        def constant(row: Integers, column: Integers, value: Any) -> Terms:
            return Terms(row, column, casadi.DM(np.full(len(row), value, dtype=float)))

        terms = [
            constant(self._rows("active")[network.gen_bus], variables["pg"], -1),
            constant(self._rows("active")[network.dc_from_bus], variables["dc_p"], 1),
            constant(
                self._rows("active")[network.dc_to_bus],
                variables["dc_p"],
                network.dc_loss_share - 1,
            ),
            constant(self._rows("reactive")[source_bus], variables["reactive"], -1),
            constant(self._rows("angle"), variables["va"][network.from_bus], 1),
            constant(self._rows("angle"), variables["va"][network.to_bus], -1),
            constant(self._rows("power_factor"), variables["reactive"][tied], 1),
            constant(self._rows("power_factor"), variables["pg"][tied], -network.tied_ratio),
            constant(self._rows("cost"), variables["cost"].repeat(lines), 1),
            Terms(self._rows("cost"), variables["pg"].repeat(lines), -self._parameter("slope")),
        ]
        return [term for term in terms if len(term.rows)]

    def _rows(self, name: str) -> Integers:
        """Their places in this model, or -1."""
        return self._place[self._all_rows[name]]

    def _parameter(self, name: str) -> Expression:
        return _pick(self._p, self.parameters[name])


@cache
def _one_branch() -> tuple[Expression, Expression, Expression]:
    """Functions for a branch's six powers, their Jacobian and their weighted Hessian.

    The voltages are both angles, then both magnitudes. The admittances are the real and imaginary
    parts of the from end's own and mutual one, then of the to end's. The last two powers
    are the squares that the thermal limits hold: of the current if `limits_current` is 1.
    """
    voltages, admittances = casadi.SX.sym("voltages", 4), casadi.SX.sym("admittances", 8)
    limits_current = casadi.SX.sym("limits_current")
    va_from, va_to, vm_from, vm_to = casadi.vertsplit(voltages)
    real = vm_from * vm_to * casadi.cos(va_from - va_to)
    imaginary = vm_from * vm_to * casadi.sin(va_from - va_to)

    flows, squares = [], []
    for first, vm, sine in ((0, vm_from, imaginary), (4, vm_to, -imaginary)):
        own_g, own_b, mutual_g, mutual_b = casadi.vertsplit(admittances[first : first + 4])
        active = own_g * vm**2 + mutual_g * real + mutual_b * sine
        reactive = -own_b * vm**2 + mutual_g * sine - mutual_b * real
        flows += [active, reactive]
        squares.append((active**2 + reactive**2) / (1 + limits_current * (vm**2 - 1)))
    powers = casadi.vertcat(*flows, *squares)

    multipliers = casadi.SX.sym("multipliers", 6)
    jacobian = casadi.vec(casadi.densify(casadi.jacobian(powers, voltages)).T)
    hessian = casadi.hessian(casadi.dot(multipliers, powers), voltages)[0]
    upper = casadi.vertcat(*(hessian[i, j] for i in range(4) for j in range(i, 4)))
    branch, options = [voltages, admittances, limits_current], {"cse": True}
    return (
        casadi.Function("powers", branch, [powers], options),
        casadi.Function("first", branch, [jacobian], options),
        casadi.Function("second", [*branch, multipliers], [upper], options),
    )


def _pick(vector: Expression, positions: Integers) -> Expression:
    return casadi.vec(vector[positions.tolist()])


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
