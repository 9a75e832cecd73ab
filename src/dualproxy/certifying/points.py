"""Each instance's operating point: the quick way first, and Ipopt where that falls short."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dualproxy.ac.check import Checks, Texts, check
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.ac.vectors import no_dispatches
from dualproxy.ac.verdicts import judge
from dualproxy.bounding.gaps import proven_gap
from dualproxy.dispatching.quick import QuickDispatcher
from dualproxy.dispatching.repair import repaired
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.running.processes import Processes
from dualproxy.running.runner import Run

AS_GIVEN, QUICK, IPOPT = "", "proxy", "ipopt"


class Judged(NamedTuple):
    """An entry for each instance."""

    points: Dispatches  # whole, or NaN
    checks: Checks
    way: Texts  # by which the point was found
    has_tried_ipopt: Flags


class PointFinder:
    """Threads may share it.

    Args:
        run: which keeps Ipopt's work.
        processes: in which Ipopt runs.
        tolerance: the largest violation that counts as feasible, per unit or in radians.
    """

    def __init__(self, run: Run, processes: Processes, tolerance: float) -> None:
        self._run, self._network = run, run.network
        self._processes, self._tolerance = processes, tolerance

    def local_optima(self, instances: Instances) -> Dispatches:
        work = partial(self._processes.run, LocalSolver.optimise, instances)
        return self._run.kept("dispatches", instances, work)

    def checked(self, instances: Instances, points: Dispatches, way: str) -> Judged:
        checks = check(self._network, instances, points, self._tolerance)
        return Judged(
            points, checks, np.full(len(points), way, object), np.full(len(points), way == IPOPT)
        )

    def cheapest(
        self, instances: Instances, bound: Floats, quick: QuickDispatcher, max_gap: float
    ) -> Judged:
        """Ipopt gets those that have no point yet, or a gap above so many percent to `bound`."""
        is_open = bound < np.inf
        judged = self._quick(instances, quick.cheapest(instances[is_open]).at(is_open))
        is_wanting = is_open & ~(proven_gap(judged.checks.cost, bound) <= max_gap)
        if not is_wanting.any():
            return judged
        optima = self.local_optima(instances[is_wanting]).at(is_wanting)
        found = self.checked(instances, optima, IPOPT)
        is_better = is_wanting & (
            judged.points.is_missing | (found.checks.cost <= judged.checks.cost)
        )
        return _merged(judged, is_better, found)._replace(has_tried_ipopt=is_wanting)

    def judged(self, instances: Instances, given: Dispatches) -> Judged:
        points, checks = judge(self._network, instances, given, self._tolerance)
        return Judged(
            points, checks, np.full(len(points), AS_GIVEN, object), np.zeros(len(points), bool)
        )

    def repaired(
        self, instances: Instances, given: Dispatches, judged: Judged, may_be_feasible: Flags
    ) -> Judged:
        """With a feasible point near each violated one, where one is found."""
        wanted = may_be_feasible & ~judged.checks.feasible & ~judged.points.is_missing
        if wanted.any():
            points = repaired(
                self._network, instances[wanted], given[wanted], judged.points[wanted]
            )
            found = self._quick(instances, points.at(wanted))
            judged = _merged(judged, found.checks.feasible, found)
            wanted &= ~found.checks.feasible
        if wanted.any():
            points = self._processes.run(LocalSolver.repair, instances[wanted], given[wanted])
            judged = self.improved(instances, judged, points.at(wanted))
        return judged

    def improved(self, instances: Instances, judged: Judged, by_ipopt: Dispatches) -> Judged:
        """With each of these points that is feasible in place of its row's."""
        if by_ipopt.is_missing.all():
            return judged
        found = self.checked(instances, by_ipopt, IPOPT)
        return _merged(judged, found.checks.feasible, found)

    def _quick(self, instances: Instances, candidates: Dispatches) -> Judged:
        """Without those that miss the standard of Ipopt's points."""
        found = self.checked(instances, candidates, QUICK)
        is_poor = found.checks.violation > min(TOLERANCE, self._tolerance)
        if not is_poor.any():
            return found
        none = no_dispatches(self._network, len(instances))
        return self.checked(instances, candidates.overwritten(is_poor, none), QUICK)


def _merged(judged: Judged, rows: Flags, others: Judged) -> Judged:
    both = zip(others.checks, judged.checks, strict=True)
    return Judged(
        judged.points.overwritten(rows, others.points),
        Checks(*(np.where(rows, new, old) for new, old in both)),
        np.where(rows, others.way, judged.way),
        judged.has_tried_ipopt | (rows & others.has_tried_ipopt),
    )
