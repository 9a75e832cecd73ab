"""The low-rank program of a region, for its least cost or for the end of one of its ranges."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.ac.formulas import Formula
from dualproxy.closing.subproblems import table_of
from dualproxy.exact.inequalities import Inequality
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.matrices import selection
from dualproxy.solvers.sdp.low_rank import formulas
from dualproxy.solvers.sdp.low_rank.legs import Foothold, Reached
from dualproxy.solvers.sdp.low_rank.program import Point, Program


class Aim(NamedTuple):
    """To minimise `weight` times the room that a `known` limit leaves, at a cost up to `cap`."""

    known: Inequality
    weight: float  # in typical prices
    cap: float  # $/h


class NarrowedProgram(Program):
    """Its added rows are the region's inequalities.

    An aim adds a variable for the room, a row that holds it, and a last row for the cost.
    """

    def __init__(
        self,
        foothold: Foothold,
        load: Loads,
        inequalities: Sequence[Inequality],
        w_ranges: Floats,
        aim: Aim | None = None,
    ) -> None:
        self._inequalities, self._aim = inequalities, aim
        self._table = table_of([*inequalities, aim.known.opposite] if aim else inequalities)
        added = (1, len(self._table) + 1) if aim else (0, len(self._table))
        other = foothold.program
        super().__init__(other.relaxation, load, other.extra_columns, w_ranges, added)
        self.start = self._moved_here(foothold)

    def start_with_room(self, room: float) -> Reached:
        """For an aim."""
        point = self.start.point
        return self.start._replace(
            point=point._replace(x=point.x + self.variables.vector(added=room))
        )

    def _moved_here(self, foothold: Foothold) -> Reached:
        """A new inequality has no multiplier."""
        other, (x, of_bounds, of_rows) = foothold.program, foothold.reached.point
        point = Point(
            self.variables.taken_from(other.variables, x, "added"),
            self.variables.taken_from(other.variables, of_bounds, "added"),
            self.rows.taken_from(other.rows, of_rows, "added"),
        )
        theirs = other._inequalities if isinstance(other, NarrowedProgram) else ()
        earlier = dict(zip(theirs, of_rows[other.rows["added"]], strict=True))
        of_added = [earlier.get(inequality, 0.0) for inequality in self._inequalities]
        point.of_rows[self.rows["added"]] = of_added + ([-self._aim.weight, 1] if self._aim else [])
        was_watched = foothold.reached.watched.astype(float)
        return Reached(point, watched=self.rows.taken_from(other.rows, was_watched, "added") > 0)

    def of_inequalities(self, point: Point) -> Floats:
        """Their multipliers, in $/h."""
        own = self.rows["added"][: len(self._inequalities)]
        return (-self.relaxation.supply.price * point.of_rows[own]).clip(0)

    def of_cap(self, point: Point) -> float:
        return float(point.of_rows[self.rows["added"][-1]])

    def row_bounds(self) -> tuple[Floats, Floats]:
        (lower, upper), own = super().row_bounds(), self.rows["added"][: len(self._table)]
        lower[own], upper[own] = -self._table[:, -1], np.inf
        if self._aim:
            supply = self.relaxation.supply
            upper[self.rows["added"][-1]] = (self._aim.cap - supply.constant) / supply.price
        return lower, upper

    def _objective(self) -> tuple[Floats, Floats]:
        if self._aim:
            return self.variables.vector(), self.variables.vector(added=self._aim.weight)
        return super()._objective()

    def _uses(self) -> Iterator[tuple[Formula, Integers, Integers, Floats]]:
        yield from super()._uses()
        (first, second), weights = self._table.T[:2].astype(int), self._table[:, 2:-1]
        own, is_pair = self.rows["added"][: len(self._table), None], first != second
        columns = np.hstack([self._of_bus[first], self._of_bus[second]])
        yield formulas.weighted_pair, own[is_pair], columns[is_pair], weights[is_pair]
        vm, of_w = self.variables["vm"][first, None], weights[:, :3].sum(axis=1)
        yield formulas.parabola, own[~is_pair], vm[~is_pair], np.c_[of_w, 0 * of_w][~is_pair]
        if self._aim:
            supply, costs = self.variables["supply"], np.column_stack(super()._objective())
            cap = np.full((len(supply), 1), self.rows["added"][-1])
            yield formulas.parabola, cap, supply[:, None], costs[supply]

    def _linear_rows(self) -> sparse.csr_array:
        if not self._aim:
            return super()._linear_rows()
        row = selection(self.rows["added"][-2:-1], self.rows.size)
        return super()._linear_rows() + row.T @ selection(
            self.variables["added"], self.variables.size
        )
