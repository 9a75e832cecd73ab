"""The AC optimal power flow in polar form, as functions for Ipopt.

Only one branch is differentiated symbolically. Its terms are evaluated for all branches and summed
into place by constant sparse matrices, so that a large grid is posed in a fraction of a second.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from dualproxy.ac.vectors import parameters_of, rows_of, variables_of
from dualproxy.grid.arrays import Flags, Integers
from dualproxy.grid.network import Network

Expression = Any  # casadi has no type annotations
Formula = Callable[[Expression, Expression], Expression]  # of two buses' voltages, and admittances


class Terms(NamedTuple):
    """Entries of a sparse matrix. Those at the same place add up."""

    rows: Integers
    columns: Integers
    values: Expression


# Terms of the rows, of their Jacobian, and of the upper triangle of the Lagrangian's Hessian.
Derivatives = tuple[Terms, Terms, Terms]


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

        flows = [self._branches()] if self.network.branches else []
        parts = [*flows, self._shunts(), *self._thermal_limits()]
        values, jacobian, hessian = map(list, zip(*parts, strict=True))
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

    def _branches(self) -> Derivatives:
        start, end = self.network.from_bus, self.network.to_bus
        active, reactive = self._rows("active"), self._rows("reactive")
        rows = np.column_stack([active[start], reactive[start], active[end], reactive[end]])
        admittances = self.parameters["admittances"].reshape(-1, 8)
        return self._repeated(_into_both_ends, rows, start, end, admittances)

    def _thermal_limits(self) -> Iterator[Derivatives]:
        network, rows = self.network, self._rows("thermal")
        buses = np.array([network.from_bus, network.to_bus])
        near, far = buses.ravel(), buses[::-1].ravel()
        by_branch = self.parameters["admittances"].reshape(-1, 2, 4)
        admittances = by_branch.swapaxes(0, 1).reshape(-1, 4)
        for limits_current, formula in enumerate((_squared_power, _squared_current)):
            ends = (rows >= 0) & (np.tile(network.limits_current, 2) == limits_current)
            if ends.any():
                yield self._repeated(
                    formula, rows[ends, None], near[ends], far[ends], admittances[ends]
                )

    def _repeated(
        self, formula: Formula, rows: Integers, near: Integers, far: Integers, data: Integers
    ) -> Derivatives:
        """A formula's terms for many pairs of buses, each with its rows and its parameters."""
        va, vm = self.variables["va"], self.variables["vm"]
        columns = np.column_stack([va[near], va[far], vm[near], vm[far]])
        voltages, admittances, multipliers = (
            casadi.reshape(_pick(vector, positions.ravel()), positions.shape[1], -1)
            for vector, positions in (
                (self._x, columns),
                (self._p, data),
                (self._multipliers, rows),
            )
        )
        value, first, second = (
            function.map(len(rows)) for function in _differentiated(formula, data.shape[1])
        )
        one, other = (columns[:, side].ravel() for side in np.triu_indices(4))
        each_column = np.tile(columns, rows.shape[1]).ravel()
        return (
            Terms(rows.ravel(), 0 * rows.ravel(), value(voltages, admittances)),
            Terms(rows.repeat(4), each_column, first(voltages, admittances)),
            Terms(
                np.minimum(one, other),
                np.maximum(one, other),
                second(voltages, admittances, multipliers),
            ),
        )

    def _shunts(self) -> Derivatives:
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


def _into_end(voltages: Expression, admittances: Expression, is_far: bool = False) -> Expression:
    """The active and reactive power into a branch, at its near bus unless `is_far`.

    The voltages are both angles, then both magnitudes. The admittances are the real and imaginary
    parts of that end's own and mutual one.
    """
    va_near, va_far, vm_near, vm_far = (voltages[i] for i in range(4))
    own_g, own_b, mutual_g, mutual_b = (admittances[i] for i in range(4))
    real = vm_near * vm_far * casadi.cos(va_near - va_far)
    imaginary = vm_near * vm_far * casadi.sin(va_near - va_far)
    vm, sine = (vm_far, -imaginary) if is_far else (vm_near, imaginary)
    return casadi.vertcat(
        own_g * vm**2 + mutual_g * real + mutual_b * sine,
        -own_b * vm**2 + mutual_g * sine - mutual_b * real,
    )


def _into_both_ends(voltages: Expression, admittances: Expression) -> Expression:
    near, far = admittances[:4], admittances[4:]
    return casadi.vertcat(_into_end(voltages, near), _into_end(voltages, far, is_far=True))


def _squared_power(voltages: Expression, admittances: Expression) -> Expression:
    return casadi.sumsqr(_into_end(voltages, admittances))


def _squared_current(voltages: Expression, admittances: Expression) -> Expression:
    return _squared_power(voltages, admittances) / voltages[2] ** 2


@cache
def _differentiated(formula: Formula, width: int) -> tuple[Expression, Expression, Expression]:
    """Functions for its values, their Jacobian and the upper triangle of their weighted Hessian."""
    voltages, admittances = casadi.SX.sym("voltages", 4), casadi.SX.sym("admittances", width)
    values = formula(voltages, admittances)
    multipliers = casadi.SX.sym("multipliers", values.numel())
    jacobian = casadi.vec(casadi.densify(casadi.jacobian(values, voltages)).T)
    hessian = casadi.hessian(casadi.dot(multipliers, values), voltages)[0]
    upper = casadi.vertcat(*(hessian[i, j] for i in range(4) for j in range(i, 4)))
    options = {"cse": True}
    return (
        casadi.Function("values", [voltages, admittances], [values], options),
        casadi.Function("first", [voltages, admittances], [jacobian], options),
        casadi.Function("second", [voltages, admittances, multipliers], [upper], options),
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
