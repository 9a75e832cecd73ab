"""All that `certify` finds out about one piece of a study."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dualproxy import clock
from dualproxy.ac.check import DEFAULT_TOLERANCE, Checks, Texts
from dualproxy.ac.vectors import no_dispatches
from dualproxy.bounding.certificates import Bounded
from dualproxy.bounding.sources import BoundSource
from dualproxy.certifying.max_gap import Closed, Closer, Gain
from dualproxy.certifying.points import IPOPT, Judged, PointFinder
from dualproxy.certifying.upper_bounds import UpperBounds, upper_bounds
from dualproxy.dispatching.batches import suits_quick_way
from dualproxy.errors import InputError
from dualproxy.explaining.causes import main_causes
from dualproxy.files.study import Batch
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.proxies.starts import quick_dispatcher
from dualproxy.running.pieces import Pace, pace_of_solves, pace_without_solves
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
    time_limit: float | None = None  # seconds, for each of Ipopt's solves
    starts_quickly: bool = False  # with a proxy and no dispatch: spare Ipopt where possible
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


class Findings(NamedTuple):
    bounded: Bounded
    checks: Checks
    has_dispatch: Flags
    way: Texts  # by which each point was found
    has_tried_ipopt: Flags
    cause: Texts  # of infeasibility
    # If they were asked for:
    points: Dispatches | None
    closed: Closed | None
    upper: UpperBounds | None


# What a journal may hold.
RECORDS = (Findings, Bounded, Checks, Dispatches, Closed, UpperBounds, Gain)


def pace_for(run: Run, given: Batch | None, request: Request, source: BoundSource) -> Pace:
    """`given` is a piece with its dispatches, if the study has any."""
    sizes = run.network, len(run.study), source.most_threads(run.cores)
    if given and given.dispatches and not (source.solves or request.takes_solves):
        is_slow = bool(given.instances.changes) or not given.dispatches.is_whole
        return pace_without_solves(*sizes, is_slow=is_slow, has_proofs=request.with_proofs)
    is_quick = request.repair and request.max_gap is None if given else request.starts_quickly
    is_quick &= suits_quick_way(run.network) and not (source.solves or request.prove_feasible)
    return pace_of_solves(*sizes, is_quick=is_quick)


class Certifier:
    """Threads may share it."""

    def __init__(self, run: Run, pace: Pace, request: Request, source: BoundSource) -> None:
        self.network, self.request, self.source, self._run = run.network, request, source, run
        cores_each = max(1, run.cores // pace.threads)
        self._overlaps = cores_each > 1 and source.solves
        self._processes = run.processes(pace, request.time_limit, self._overlaps)
        self._finder = PointFinder(run, self._processes, request.tolerance)
        self._quick = self._closer = None
        if request.starts_quickly and source.proxy:
            self._quick = quick_dispatcher(source.proxy, run.network)
        if request.max_gap is not None:
            self._closer = Closer(run, source, request.max_gap, request.minutes, cores_each)

    def __call__(self, piece: Batch) -> Findings:
        (instances, given), began = piece, clock.now()
        if given is None:
            bounded, judged = self._bounded_and_found(instances)
        else:
            bounded, judged = self._bounded(instances), self._finder.judged(instances, given)
            if self.request.repair:
                judged = self._finder.repaired(instances, given, judged, bounded.bound < np.inf)

        closed = upper = None
        if self._closer:
            points, checks = judged.points, judged.checks
            cost = np.where(checks.feasible, checks.cost, np.nan)
            wanted, spent = checks.feasible | points.is_missing, clock.now() - began
            closed = self._closer.closed(instances, bounded, cost, wanted, spent / len(cost))
            bounded = closed.bounded
            if given is None:  # the point so far was only the first try
                judged = self._finder.improved(instances, judged, closed.best)
        points, checks, way, has_tried_ipopt = judged
        if self.request.prove_feasible:
            is_feasible = checks.feasible & (bounded.bound < np.inf)
            upper = self._processes.aside(upper_bounds, instances, points, is_feasible)
        kept = points if self.request.with_points else None
        cause = main_causes(self.network, instances, bounded.bound, bounded.blamed)
        of_points = checks, ~points.is_missing, way, has_tried_ipopt
        return Findings(bounded, *of_points, cause, kept, closed, upper)

    def _bounded(self, instances: Instances) -> Bounded:
        def work() -> Bounded:
            return self.source.bounds(instances, self.request.with_proofs)

        return self._run.kept("bounds", instances, work) if self.source.solves else work()

    def _bounded_and_found(self, instances: Instances) -> tuple[Bounded, Judged]:
        """Ipopt is slow to give up, so it is spared the instances that are proved infeasible."""
        finder, max_gap = self._finder, self.request.max_gap
        is_early = self._overlaps and self._processes.are_in_use
        early = self._run.beside(partial(finder.local_optima, instances)) if is_early else None
        bounded = self._bounded(instances)
        if self._quick:
            limit = np.inf if max_gap is None else max_gap
            return bounded, finder.cheapest(instances, bounded.bound, self._quick, limit)
        is_open = bounded.bound < np.inf
        points = no_dispatches(self.network, len(instances))
        if is_open.any():
            found = early.result()[is_open] if early else finder.local_optima(instances[is_open])
            points = found.at(is_open)
        return bounded, finder.checked(instances, points, IPOPT)
