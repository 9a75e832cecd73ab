"""All that `certify` finds out about one piece of a study."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dualproxy.ac.check import DEFAULT_TOLERANCE, Checks, check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.verdicts import judge
from dualproxy.certifying.bounds import BoundSource
from dualproxy.certifying.certificates import Bounded
from dualproxy.certifying.dispatcher import Dispatcher
from dualproxy.certifying.pieces import arrays_of
from dualproxy.certifying.upper_bounds import UpperBounds, upper_bounds
from dualproxy.errors import InputError
from dualproxy.files.journal import Journal
from dualproxy.files.study import Batch
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


@dataclass(frozen=True)
class Request:
    """What is asked for each instance; see `dualproxy.certify`."""

    tolerance: float = DEFAULT_TOLERANCE
    repair: bool = False
    prove_feasible: bool = False
    with_points: bool = False
    with_proofs: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < np.inf:
            raise InputError(f"the tolerance must be a number of at least 0, not {self.tolerance}")

    @property
    def takes_solves(self) -> bool:
        """Whether an instance may take a solve, even with a proxy and a dispatch."""
        return self.repair or self.prove_feasible


class Judged(NamedTuple):
    points: Dispatches  # whole, and after any repair
    checks: Checks
    repaired: Flags


class Findings(NamedTuple):
    bounded: Bounded
    checks: Checks
    has_dispatch: Flags
    repaired: Flags
    # If they were asked for:
    points: Dispatches | None
    upper: UpperBounds | None


# What a journal may hold.
RECORDS = (Findings, Bounded, Checks, Dispatches, UpperBounds)


@dataclass(frozen=True, eq=False)
class Certifier:
    """Threads may share it."""

    network: Network
    request: Request
    source: BoundSource
    dispatcher: Dispatcher
    journal: Journal

    def __call__(self, piece: Batch) -> Findings:
        bounded = self._bounded(piece.instances)
        points, checks, repaired = self._judged(piece, may_be_feasible=bounded.bound < np.inf)
        kept = points if self.request.with_points else None
        upper = None
        if self.request.prove_feasible:
            is_feasible = checks.feasible & (bounded.bound < np.inf)
            upper = self.dispatcher.aside(upper_bounds, piece.instances, points, is_feasible)
        return Findings(bounded, checks, ~points.is_missing, repaired, kept, upper)

    def _bounded(self, instances: Instances) -> Bounded:
        def work() -> Bounded:
            return self.source.bounds(instances, self.request.with_proofs)

        if not self.source.solves:
            return work()
        # On a large grid, this alone is minutes of work.
        return self.journal.kept("bounds", arrays_of(Batch(instances, None)), work)

    def _judged(self, piece: Batch, may_be_feasible: Flags) -> Judged:
        (instances, dispatches), tolerance = piece, self.request.tolerance
        untouched = np.zeros(len(instances), bool)
        if dispatches is None:
            found = self.dispatcher.run(LocalSolver.optimise, instances[may_be_feasible])
            points = found.at(may_be_feasible)
            return Judged(points, check(self.network, instances, points, tolerance), untouched)

        points, checks = judge(self.network, instances, dispatches, tolerance)
        wanted = may_be_feasible & ~checks.feasible & ~points.is_missing
        if not (self.request.repair and wanted.any()):
            return Judged(points, checks, untouched)
        found = self.dispatcher.run(LocalSolver.repair, instances[wanted], dispatches[wanted])
        return self._replaced(instances, Judged(points, checks, untouched), found.at(wanted))

    def _replaced(self, instances: Instances, judged: Judged, others: Dispatches) -> Judged:
        """With each of `others` that is feasible in place of its row's point."""
        after = check(self.network, instances, others, self.request.tolerance)
        both = zip(after, judged.checks, strict=True)
        checks = Checks(*(np.where(after.feasible, new, old) for new, old in both))
        return Judged(judged.points.overwritten(after.feasible, others), checks, after.feasible)
