"""Locally optimal dispatches, and repairs of violated ones. A failure proves nothing."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dualproxy import clock
from dualproxy.ac.check import check
from dualproxy.ac.flows import quantity
from dualproxy.ac.grids import Grids
from dualproxy.ac.power_flow import complete
from dualproxy.ac.prices import Prices
from dualproxy.ac.problem import Objective, Problem
from dualproxy.ac.vectors import no_points, rows_of, to_dispatches, to_point
from dualproxy.ac.watching import Watcher
from dualproxy.ac.wiring import Wiring
from dualproxy.errors import InputError
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

if TYPE_CHECKING:
    from dualproxy.ac.ipopt import IpoptResult

# Every point that is returned passes `check` at this tolerance.
TOLERANCE = 1e-8
# Through what it violates, a returned cost can be below a valid bound by this share of
# `max(abs(cost), typical_price(network))`. It is ten times the first-order gain that is accepted.
COST_ALLOWANCE = 1e-7


class Optima(NamedTuple):
    dispatches: Dispatches
    prices: Prices


class LocalSolver:
    """Ipopt on one network, for any number of its instances. None depends on the others.

    Args:
        network: the intact grid.
        time_limit: seconds for each instance, all attempts together; None for no limit.
        deadline: when all solves end, on the clock of `clock.now`.
        attempts: the most for each instance, of ever more patient ones; None for all.
    """

    def __init__(
        self,
        network: Network,
        time_limit: float | None = None,
        deadline: float = np.inf,
        attempts: int | None = None,
    ) -> None:
        if time_limit is not None and not time_limit > 0:
            raise InputError(f"the time limit must be a positive number, not {time_limit}")
        self.network, self.time_limit = network, np.inf if time_limit is None else time_limit
        self._wiring, self._deadline = Wiring(network), deadline
        self._watcher, self._most_attempts = Watcher(self._wiring), attempts

    def optimise(self, instances: Instances, starts: Dispatches | None = None) -> Dispatches:
        """A locally optimal operating point for each instance, or a row of NaN.

        Args:
            instances: the loads, and how each instance's grid differs.
            starts: for each instance, a whole point or set-points to try first. They need not be
                feasible, and a row of NaN stands for none. The optimum can cost more than they do.
        """
        return self.optimise_with_prices(instances, starts).dispatches

    def optimise_with_prices(
        self, instances: Instances, starts: Dispatches | None = None
    ) -> Optima:
        """`optimise`, with each optimum's multipliers."""
        instances, points = Instances.of(instances), no_points(self.network, len(instances))
        of_rows = np.full((len(points), rows_of(self.network).size), np.nan)
        of_bounds = points.copy()
        if starts is not None:
            self._check_shapes(starts, len(instances))
        for row in range(len(instances)):
            instance = instances[row : row + 1]
            problem = Problem(Grids(self._wiring, instance))
            start = None if starts is None else self._whole(instance, starts[[row]])
            for result in self._feasible_results(instance, problem, problem.cost(), start):
                if result.is_converged:
                    points[row] = result.point
                    of_rows[row], of_bounds[row] = result.row_multipliers, result.bound_multipliers
                    break
        prices = Prices.of(Grids(self._wiring, instances), of_rows, of_bounds)
        return Optima(to_dispatches(self.network, points), prices)

    def repair(self, instances: Instances, dispatches: Dispatches) -> Dispatches:
        """The nearest feasible operating point that it finds to each dispatch, or a row of NaN.

        Args:
            instances: the loads, and how each instance's grid differs.
            dispatches: whole points or set-points. The distance is Euclidean, per unit, in `pg`,
                `dc_p`, and `vm` at the buses that hold their voltage.
        """
        instances, points = Instances.of(instances), no_points(self.network, len(instances))
        self._check_shapes(dispatches, len(instances))
        for row in np.flatnonzero(~dispatches.is_missing):
            points[row] = self._repaired(instances[row : row + 1], dispatches[row : row + 1])
        return to_dispatches(self.network, points)

    def _repaired(self, instance: Instances, dispatch: Dispatches) -> Floats:
        problem = Problem(Grids(self._wiring, instance))
        start = self._whole(instance, dispatch)
        if self._is_feasible(instance, start):
            return start

        distance = problem.distance(to_point(self.network, dispatch))
        nearest, least = np.full(start.shape, np.nan), np.inf
        for result in self._feasible_results(instance, problem, distance, start):
            if (found := float(distance.curvature @ (result.point - distance.target) ** 2)) < least:
                nearest, least = result.point, found
            if result.is_converged:
                break
        return nearest

    def _feasible_results(
        self, instance: Instances, problem: Problem, objective: Objective, start: Floats | None
    ) -> Iterator["IpoptResult"]:
        """Those that pass the check, from ever more patient attempts."""
        if not np.isfinite([instance.pd, instance.qd]).all() or problem.lacks_generation():
            return
        deadline = min(clock.now() + self.time_limit, self._deadline)
        verdicts_of_infeasible = 0
        attempts = islice(self._attempts(instance, problem, start), self._most_attempts)
        for solve, settings, point in attempts:
            result = solve(settings, problem, objective, point, deadline)
            verdicts_of_infeasible += result.seems_infeasible
            if self._is_feasible(instance, result.point):
                yield result
            if clock.now() > deadline or verdicts_of_infeasible == 2:
                return

    def _attempts(
        self, instance: Instances, problem: Problem, start: Floats | None
    ) -> Iterator[tuple[Callable[..., "IpoptResult"], str, Floats]]:
        """How to solve, with which of Ipopt's settings, and from which point."""
        watcher = self._watcher
        if start is not None and np.isfinite(start).all():
            yield watcher.solve, "fast", problem.start_from(start)
        else:
            yield watcher.solve, "fast", problem.flat_start()
        yield watcher.solve, "careful", problem.flat_start()
        yield watcher.solve_whole, "relaxed", self._power_flow_start(instance, problem)

    def _power_flow_start(self, instance: Instances, problem: Problem) -> Floats:
        """Equal shares of each generator's range, with the voltages that they bring about."""
        point = problem.proportional_start()
        set_points = to_dispatches(self.network, point[None])
        solved = self._whole(instance, set_points)
        return problem.start_from(solved) if np.isfinite(solved).all() else point

    def _whole(self, instance: Instances, dispatch: Dispatches) -> Floats:
        """Its point, by a power flow if it has only set-points."""
        whole = dispatch if dispatch.is_whole else complete(self.network, instance, dispatch)
        return to_point(self.network, whole)

    def _check_shapes(self, dispatches: Dispatches, count: int) -> None:
        for name in QUANTITIES if dispatches.is_whole else ("pg", "vm", "dc_p"):
            quantity(self.network, dispatches, name, count)

    def _is_feasible(self, instance: Instances, point: Floats) -> bool:
        dispatch = to_dispatches(self.network, point[None])
        return bool(check(self.network, instance, dispatch, TOLERANCE).feasible[0])
