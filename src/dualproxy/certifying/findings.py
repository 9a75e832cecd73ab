"""All that `certify` finds out about one piece of a study."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dualproxy import clock
from dualproxy.ac.check import DEFAULT_TOLERANCE, Checks, Texts, check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.vectors import no_dispatches
from dualproxy.ac.verdicts import judge
from dualproxy.bounding.certificates import Bounded
from dualproxy.bounding.sources import BoundSource
from dualproxy.certifying.max_gap import Closed, Closer, Gain
from dualproxy.certifying.upper_bounds import UpperBounds, upper_bounds
from dualproxy.errors import InputError
from dualproxy.explaining.causes import main_causes
from dualproxy.files.study import Batch
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.running.pieces import Pace
from dualproxy.running.runner import Run


@dataclass(frozen=True)
class Request:
    """What is asked for each instance; see `dualproxy.certify`."""

    tolerance: float = DEFAULT_TOLERANCE
    repair: bool = False
    max_gap: float | None = None
    minutes: float | None = None
    prove_feasible: bool = False
    with_points: bool = False
    with_proofs: bool = False
    is_shard: bool = False  # the table then also has what a summary of all shards needs

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < np.inf:
            raise InputError(f"the tolerance must be a number of at least 0, not {self.tolerance}")
        if self.max_gap is not None and not 0 <= self.max_gap < np.inf:
            raise InputError(f"max_gap must be a percentage of at least 0, not {self.max_gap}")
        if self.minutes is not None and self.max_gap is None:
            raise InputError("minutes limits the work for max_gap, so give that too")
        if self.minutes is not None and not self.minutes > 0:
            raise InputError(f"minutes must be positive, not {self.minutes}")

    @property
    def takes_solves(self) -> bool:
        """Whether an instance may take a solve, even with a proxy and a dispatch."""
        return self.repair or self.prove_feasible or self.max_gap is not None


class Judged(NamedTuple):
    points: Dispatches  # whole, and after any repair
    checks: Checks
    repaired: Flags


class Findings(NamedTuple):
    bounded: Bounded
    checks: Checks
    has_dispatch: Flags
    repaired: Flags
    cause: Texts  # of infeasibility
    # If they were asked for:
    points: Dispatches | None
    closed: Closed | None
    upper: UpperBounds | None


# What a journal may hold.
RECORDS = (Findings, Bounded, Checks, Dispatches, Closed, UpperBounds, Gain)


class Certifier:
    """Threads may share it."""

    def __init__(self, run: Run, pace: Pace, request: Request, source: BoundSource) -> None:
        self.network, self.request, self.source, self._run = run.network, request, source, run
        cores_each = max(1, run.cores // pace.threads)
        self._overlaps = cores_each > 1 and source.solves
        self._processes = run.processes(pace, is_beside_other_work=self._overlaps)
        self.closer = None
        if request.max_gap is not None:
            self.closer = Closer(run, source, request.max_gap, request.minutes, cores_each)

    def __call__(self, piece: Batch) -> Findings:
        instances, began = piece.instances, clock.now()
        if piece.dispatches is None:
            bounded, judged = self._bounded_and_solved(instances)
        else:
            bounded = self._bounded(instances)
            judged = self._judged(instances, piece.dispatches, bounded.bound < np.inf)

        closed = upper = None
        if self.closer:
            points, checks, _ = judged
            cost = np.where(checks.feasible, checks.cost, np.nan)
            wanted, spent = checks.feasible | points.is_missing, clock.now() - began
            closed = self.closer.closed(instances, bounded, cost, wanted, spent / len(cost))
            bounded = closed.bounded
            if piece.dispatches is None:  # Ipopt's was only the first try
                judged = self._replaced(instances, judged, closed.best)
                judged = judged._replace(repaired=np.zeros(len(cost), bool))
        points, checks, repaired = judged
        if self.request.prove_feasible:
            is_feasible = checks.feasible & (bounded.bound < np.inf)
            upper = self._processes.aside(upper_bounds, instances, points, is_feasible)
        kept = points if self.request.with_points else None
        cause = main_causes(self.network, instances, bounded.bound, bounded.blamed)
        return Findings(bounded, checks, ~points.is_missing, repaired, cause, kept, closed, upper)

    def _bounded(self, instances: Instances) -> Bounded:
        def work() -> Bounded:
            return self.source.bounds(instances, self.request.with_proofs)

        return self._run.kept("bounds", instances, work) if self.source.solves else work()

    def _bounded_and_solved(self, instances: Instances) -> tuple[Bounded, Judged]:
        """Ipopt is slow to give up, so it is spared the instances that are proved infeasible."""

        def optimised(chosen: Instances) -> Dispatches:
            work = partial(self._processes.run, LocalSolver.optimise, chosen)
            return self._run.kept("dispatches", chosen, work)

        is_early = self._overlaps and self._processes.are_in_use
        early = self._run.beside(partial(optimised, instances)) if is_early else None
        bounded = self._bounded(instances)
        is_open = bounded.bound < np.inf
        points = no_dispatches(self.network, len(instances))
        if is_open.any():
            found = early.result()[is_open] if early else optimised(instances[is_open])
            points = found.at(is_open)
        checks = check(self.network, instances, points, self.request.tolerance)
        return bounded, Judged(points, checks, np.zeros(len(instances), bool))

    def _judged(
        self, instances: Instances, dispatches: Dispatches, may_be_feasible: Flags
    ) -> Judged:
        points, checks = judge(self.network, instances, dispatches, self.request.tolerance)
        untouched = np.zeros(len(instances), bool)
        wanted = may_be_feasible & ~checks.feasible & ~points.is_missing
        if not (self.request.repair and wanted.any()):
            return Judged(points, checks, untouched)
        found = self._processes.run(LocalSolver.repair, instances[wanted], dispatches[wanted])
        return self._replaced(instances, Judged(points, checks, untouched), found.at(wanted))

    def _replaced(self, instances: Instances, judged: Judged, others: Dispatches) -> Judged:
        """With each of `others` that is feasible in place of its row's point."""
        after = check(self.network, instances, others, self.request.tolerance)
        both = zip(after, judged.checks, strict=True)
        checks = Checks(*(np.where(after.feasible, new, old) for new, old in both))
        return Judged(judged.points.overwritten(after.feasible, others), checks, after.feasible)
