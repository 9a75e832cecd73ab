"""The equations and limits of MATPOWER's AC OPF at some operating points, with their slopes."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy._native import largest_excess
from dualproxy.ac.flows import Flows, active_injections
from dualproxy.ac.grids import Grids
from dualproxy.ac.wiring import Incidence
from dualproxy.grid import limits
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import QUANTITIES
from dualproxy.grid.limits import Limit, Range
from dualproxy.grid.network import Network

# An array for each of a dispatch's quantities, with a row for each instance.
Values = dict[str, Floats]


class Term(NamedTuple):
    """Some derivatives of a constraint, by one quantity at these of its columns."""

    quantity: str
    columns: Integers
    slopes: Floats | float
    rows: Incidence | None = None  # the constraint's entry that each adds to, if not one each


class Constraint(NamedTuple):
    """`low <= value <= high`, with a row for each instance and a column for each of `elements`."""

    names: Range
    elements: Integers
    value: Floats
    low: Floats | float
    high: Floats | float
    terms: Callable[[], list[Term]]

    def largest_excess(self, allowance: Floats | float = 0.0) -> tuple[Floats, Integers]:
        """For each instance, the most that a value is beyond its limits, and its column."""
        row = np.zeros((1, len(self.elements)))
        return largest_excess(self.value, (self.low - allowance + row, self.high + allowance + row))

    def reach(self, radii: Values) -> Floats:
        """The most that the value changes, to first order, if each quantity moves by its radius."""
        total = np.zeros(self.value.shape)
        for quantity, columns, slopes, rows in self.terms():
            changes = np.abs(slopes) * radii[quantity].take(columns, axis=1)
            total += changes if rows is None else rows.total(changes)
        return total


def units_of(network: Network) -> dict[str, float]:
    """For each quantity, what a dispatch holds for one per unit or for one radian."""
    return dict.fromkeys(QUANTITIES, network.base_mva) | {"vm": 1.0, "va": 180 / np.pi}


def without_turns(degrees: Floats) -> Floats:
    """The same directions, between -180 and 180 degrees. Nothing is rounded."""
    if not (np.abs(degrees) > 180).any():
        return degrees
    remainder = np.fmod(degrees, 360)
    return remainder - 360 * np.round(remainder / 360)


class Points:
    """Whole operating points on their grids. `values` has them per unit and in radians.

    Args:
        grids: the instances.
        given: the points in the units of a dispatch.
    """

    def __init__(self, grids: Grids, given: Values) -> None:
        self.grids, self.network, self.given = grids, grids.network, given
        # Whole turns are kept apart, where they cost the flows no digits.
        folded = given | {"va": without_turns(given["va"])}
        self._turns = None if folded["va"] is given["va"] else given["va"] - folded["va"]
        units = units_of(self.network)
        self.values = {name: np.divide(folded[name], units[name], order="C") for name in given}
        self._unmoved = self.values
        self._voltage_moves: tuple[Floats, Floats] | None = None

    def __len__(self) -> int:
        return self.grids.count

    def __getitem__(self, rows: Integers) -> "Points":
        """The unmoved points in these rows, which must rise."""
        if len(rows) == len(self):
            return self
        chosen = Points(self.grids[rows], in_rows(self.given, rows))
        if "flows" in vars(self) and not self._voltage_moves:
            vars(chosen)["flows"] = self.flows.in_rows(rows, chosen.grids)
        return chosen

    def moved(self, moves: Values) -> "Points":
        """With these added, per unit and in radians: to `vm`, `va` and any other quantities."""
        moved = copy(self)
        moved.values = self._unmoved | {name: self._unmoved[name] + moves[name] for name in moves}
        moved._voltage_moves = moves["va"], moves["vm"]
        vars(moved).pop("flows", None)
        if self._voltage_moves or moves.keys() != {"vm", "va"}:
            vars(moved).pop("spare_power", None)
        return moved

    @cached_property
    def flows(self) -> Flows:
        return Flows(self.grids, self._unmoved["vm"], self._unmoved["va"], self._voltage_moves)

    def constraints(self) -> Iterator[Constraint]:
        """Where several are exceeded equally, the first is named."""
        grids, network, values = self.grids, self.network, self.values
        yield self.balance(limits.ACTIVE_BALANCE)
        yield self.balance(limits.REACTIVE_BALANCE)
        yield from self._ratings()
        yield from self._angles()
        yield self._within(limits.VOLTAGE, "vm", grids.vmin, grids.vmax)

        if grids.gen_out.any():
            output = np.maximum(np.abs(values["pg"]), np.abs(values["qg"])) * grids.gen_out
            yield _equation(limits.OUT_OF_SERVICE, np.arange(network.generators), output, list)
        yield self._within(limits.ACTIVE_POWER, "pg", grids.pmin, grids.pmax)
        yield self._within(limits.REACTIVE_POWER, "qg", grids.qmin, grids.qmax)
        if len(tied := network.tied_gen):
            off = values["qg"][:, tied] - network.tied_ratio * values["pg"][:, tied]
            terms = [Term("qg", tied, 1.0), Term("pg", tied, -network.tied_ratio)]
            yield _equation(limits.POWER_FACTOR, tied, off, lambda: terms)

        if network.dc_lines:
            yield self._within(limits.DC_FLOW, "dc_p", network.dc_pmin, network.dc_pmax)
            for side, name in enumerate(("dc_qf", "dc_qt")):
                low, high = network.dc_qmin[:, side], network.dc_qmax[:, side]
                yield self._within(limits.DC_REACTIVE_POWER[side], name, low, high)

    @cached_property
    def spare_power(self) -> tuple[Floats, Floats]:
        """Each bus's active and reactive supply, less its load."""
        total, values = self.grids.wiring.sources.total, self.values
        active = active_injections(self.network, values["pg"], values["dc_p"])
        reactive = np.hstack([values["qg"], values["dc_qf"], values["dc_qt"]])
        return total(active) - self.grids.pd, total(reactive) - self.grids.qd

    def balance(self, limit: Limit) -> Constraint:
        """What each bus lacks, of active or of reactive power."""
        is_active = limit == limits.ACTIVE_BALANCE
        lacking = self.flows.out_of_buses[not is_active] - self.spare_power[not is_active]
        terms = partial(self._balance_terms, is_active)
        return _equation(limit, np.arange(self.network.buses), lacking, terms)

    def _balance_terms(self, is_active: bool) -> list[Term]:
        network, wiring = self.network, self.grids.wiring
        part: Callable[[NDArray[Any]], Floats] = np.real if is_active else np.imag
        in_shunts = 2 * part(self.grids.shunt.conj()) * self.values["vm"]
        terms = [
            *(Term(name, at, part(slopes), wiring.near) for name, at, slopes in self.flows.slopes),
            Term("vm", np.arange(network.buses), in_shunts),
            Term("pg" if is_active else "qg", np.arange(network.generators), -1, wiring.generators),
        ]
        if network.dc_lines:
            lines = np.arange(network.dc_lines)
            start, end = (Incidence(buses, network.buses) for buses in network.dc_ends.T)
            if is_active:
                arriving = network.dc_loss_share - 1
                terms += [Term("dc_p", lines, 1, start), Term("dc_p", lines, arriving, end)]
            else:
                terms += [Term("dc_qf", lines, -1, start), Term("dc_qt", lines, -1, end)]
        return terms

    def _ratings(self) -> Iterator[Constraint]:
        network = self.network
        for limits_current, names in enumerate((limits.THERMAL, limits.CURRENT)):
            branches = np.flatnonzero(network.limits_current == limits_current)
            rate = self.grids.rate.take(branches, axis=1)
            for side, name in enumerate(names if len(branches) else ()):
                ends = branches + side * network.branches
                rated = np.hsplit(self.flows.rated, 2)[side]
                rated = rated if len(branches) == network.branches else rated[:, branches]
                terms = partial(self._rating_terms, ends, limits_current)
                yield Constraint(Range(name, name), branches, rated, -np.inf, rate, terms)

    def _rating_terms(self, ends: Integers, limits_current: int) -> list[Term]:
        flows, near = self.flows, self.grids.wiring.near.bus[ends]
        along = np.exp(-1j * np.angle(flows.into_ends[:, ends]))
        along /= self.grids.power_per_rate(self.values["vm"])[:, ends]
        terms = [
            Term(name, buses[ends], (slopes[:, ends] * along).real)
            for name, buses, slopes in flows.slopes
        ]
        if limits_current:
            terms.append(Term("vm", near, -flows.rated[:, ends] / self.values["vm"][:, near]))
        return terms

    def _angles(self) -> Iterator[Constraint]:
        grids, start, end = self.grids, self.network.from_bus, self.network.to_bus
        branches, across = np.arange(len(start)), self._across(start, end)
        terms = partial(_difference_terms, start, end)
        low, high = grids.angle_min, grids.angle_max
        yield Constraint(limits.ANGLE_DIFFERENCE, branches, across, low, high, terms)

        buses, leaders, offsets = grids.references
        for leader in np.unique(leaders):
            others, follows = np.full(len(buses), leader), leaders == leader
            off = np.where(follows, self._across(buses, others) - offsets, 0)
            terms = partial(_difference_terms, buses, others, 1.0 * follows)
            yield _equation(limits.REFERENCE_ANGLE, buses, off, terms)

    def _across(self, first: Integers, second: Integers) -> Floats:
        """The differences of these buses' angles, whole turns included."""
        va = self.values["va"]
        across = va.take(first, axis=1) - va.take(second, axis=1)
        if self._turns is not None:
            across += np.radians(self._turns[:, first] - self._turns[:, second])
        return across

    def _within(self, names: Range, quantity: str, low: Floats, high: Floats) -> Constraint:
        value = self.values[quantity]
        every = np.arange(value.shape[1])
        return Constraint(names, every, value, low, high, lambda: [Term(quantity, every, 1.0)])


def in_rows(values: Values, rows: Integers | slice) -> Values:
    """The rows must rise. If they are all, nothing is copied."""
    if not isinstance(rows, slice) and len(rows) == len(values["vm"]):
        return values
    return {name: array[rows] for name, array in values.items()}


def _equation(
    name: Limit, elements: Integers, value: Floats, terms: Callable[[], list[Term]]
) -> Constraint:
    return Constraint(Range(name, name), elements, value, 0.0, 0.0, terms)


def _difference_terms(first: Integers, second: Integers, slope: Floats | float = 1) -> list[Term]:
    return [Term("va", first, slope), Term("va", second, -slope)]
