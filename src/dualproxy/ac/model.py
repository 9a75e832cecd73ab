"""The AC optimal power flow in polar form, as functions for Ipopt."""

from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np

from dualproxy.ac.formulas import Derivatives, Expression, Formula, Symbols, Terms, pick, picked
from dualproxy.ac.vectors import parameters_of, rows_of, variables_of
from dualproxy.grid.arrays import Flags, Integers
from dualproxy.grid.network import Network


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
        self._symbols = symbols = Symbols(self.variables.size, self.parameters.size, self.row_count)
        flows = [self._branches()] if network.branches else []
        parts = [*flows, self._shunts(), *self._thermal_limits()]
        parts += map(symbols.linear, self._linear_terms())
        objective = map(self._parameter, ("curvature", "target", "price"))
        self.posed = symbols.posed(parts, *objective)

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
        return self._symbols.repeated(formula, rows, columns, picked(self._symbols.p, data))

    def _shunts(self) -> Derivatives:
        rows = np.concatenate([self._rows("active"), self._rows("reactive")])
        columns = np.tile(self.variables["vm"], 2)
        shunt = casadi.vertcat(self._parameter("gs"), -self._parameter("bs"))
        vm = pick(self._symbols.x, columns)
        return Derivatives(
            Terms(rows, 0 * rows, shunt * vm**2),
            Terms(rows, columns, 2 * shunt * vm),
            Terms(columns, columns, 2 * shunt * pick(self._symbols.multipliers, rows)),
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
        return pick(self._symbols.p, self.parameters[name])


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
