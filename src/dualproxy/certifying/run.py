"""One run of `certify`, from an open study to its files, in memory that does not grow."""

import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace

import numpy as np

from dualproxy.certifying.advice import warn_of_own_solution, warn_of_weak_proxy
from dualproxy.certifying.bounds import BoundSource, from_solves
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.certifier import RECORDS, Certifier, Findings, Request
from dualproxy.certifying.closer import Closer
from dualproxy.certifying.dispatcher import Dispatcher
from dualproxy.certifying.gaps import proven_gap
from dualproxy.certifying.interrupts import on_first_interrupt
from dualproxy.certifying.outputs import Outputs, output_files, with_summary_columns, write_report
from dualproxy.certifying.own_bank import bank_plan, from_own_bank, kept_or_fitted
from dualproxy.certifying.pieces import (
    Pace,
    job_of,
    pace_of_solves,
    pace_without_solves,
    piece_by_piece,
)
from dualproxy.explaining.marks import MarkedGrid, marked_at, marked_with_shed
from dualproxy.files.journal import Journal, journal_for
from dualproxy.files.opening import Case
from dualproxy.files.study import Batch, DispatchLike, LoadsLike, Study
from dualproxy.grid.network import Network
from dualproxy.report.certification import Summary
from dualproxy.solvers.interface import SolverOptions

DEFAULT_RELAXATION = "sdp"
_SHARE_FOR_FIRST_SOLVE = 0.25
_log = logging.getLogger(__name__)


def certified(
    study: Study, bounds: BoundSource | str | None, request: Request, outputs: Outputs, cores: int
) -> Iterator[Certification]:
    """The results, piece by piece.

    Args:
        study: the instances, and their dispatches if there are any.
        bounds: where they come from; or a relaxation's name, to solve it or fit a bank of it.
            None leaves the choice of that to this run.
        request: what to do for each instance.
        outputs: the files to write.
        cores: how many to use.
    """
    network, summary = study.case.network, Summary(request.max_gap)
    if outputs.report and len(study) == 1:
        request = replace(request, with_points=True)
    given, relaxation = (bounds, None) if isinstance(bounds, BoundSource) else (None, bounds)
    job = job_of(
        "certify", study, **asdict(request), bounds=given.identity if given else relaxation
    )
    with journal_for(outputs.table, job, RECORDS) as journal, ExitStack() as stack:
        first = next(study.batches(0, 1))
        if given is None or first.dispatches is None or request.takes_solves:
            study.check()
        warn_of_own_solution(study)
        origin = whose(study.dispatch_origin)
        _log.info(f"Certifying {origin} on {study.case.name}.")
        source = given or _cheapest(study, relaxation, request, cores, journal)
        _log.info(f"The bounds come from {source.description}.")

        pace = _pace(study, first, request, source, cores)
        keep = stack.enter_context(output_files(network, source, request, outputs))
        dispatcher = stack.enter_context(Dispatcher(network, cores))
        each = max(1, cores // pace.threads)
        closer = stack.enter_context(_closing(network, request, source, each, journal))
        certifier = Certifier(network, request, source, dispatcher, journal, closer, each > 1)
        for piece, found in piece_by_piece("certify", study, pace, certifier, journal):
            result = _result(piece, found, request)
            result._with(dispatch_origin=origin, bound_origin=source.description)
            summary.add(with_summary_columns(result, found))
            keep(piece.instances, found, result)
            yield result
        if outputs.report:
            marked = _marked(network, piece, found, request) if len(study) == 1 else None
            facts = study.case.name, request.tolerance, origin, source.description
            write_report(outputs.report, summary, *facts, marked)
    _log.info(summary.text())
    if given and request.max_gap is None:
        warn_of_weak_proxy(study.case, given, summary)


def dispatch_or_default(
    case: Case, dispatch: DispatchLike | None, loads: LoadsLike | None
) -> DispatchLike | None:
    """A dataset that is given alone is certified with its own solutions."""
    return case.dataset if dispatch is None and loads is None else dispatch


def whose(dispatch_origin: str | None) -> str:
    if dispatch_origin is None:
        return "the dispatches that Ipopt finds"
    return f"the dispatches of {dispatch_origin}"


def solves_for(network: Network, relaxation: str | None, request: Request) -> BoundSource:
    """A solve of each instance. Closing a gap solves the SDP itself, so less will do before it."""
    if relaxation is None and request.max_gap is not None:
        seconds = request.minutes and 60 * request.minutes * _SHARE_FOR_FIRST_SOLVE
        return from_solves(network, "soc", SolverOptions("clarabel", seconds))
    return from_solves(network, relaxation or DEFAULT_RELAXATION)


def _cheapest(
    study: Study, relaxation: str | None, request: Request, cores: int, journal: Journal
) -> BoundSource:
    network = study.case.network
    if plan := bank_plan(study, relaxation or DEFAULT_RELAXATION):
        return from_own_bank(kept_or_fitted(network, plan, cores, journal))
    return solves_for(network, relaxation, request)


@contextmanager
def _closing(
    network: Network, request: Request, source: BoundSource, threads: int, journal: Journal
) -> Iterator[Closer | None]:
    """While it lasts, the first Ctrl-C only ends the closing of gaps."""
    if request.max_gap is None:
        yield None
        return
    first_step = source.relaxation.name if source.solves else "proxy"
    closer = Closer(
        network, request.max_gap, 60 * (request.minutes or math.inf), threads, first_step
    )

    def finish() -> None:
        journal.stop_keeping()
        closer.stop.set()
        _log.info("Finishing with what has been proven. Press Ctrl-C again to stop at once.")

    with on_first_interrupt(finish):
        yield closer


def _pace(study: Study, first: Batch, request: Request, source: BoundSource, cores: int) -> Pace:
    sizes = study.case.network, len(study), source.most_threads(cores)
    if source.solves or first.dispatches is None or request.takes_solves:
        return pace_of_solves(*sizes)
    is_slow = bool(first.instances.changes) or not first.dispatches.is_whole
    return pace_without_solves(*sizes, is_slow=is_slow, has_proofs=request.with_proofs)


def _marked(network: Network, piece: Batch, found: Findings, request: Request) -> MarkedGrid:
    """For the drawing of a single instance."""
    if np.isposinf(found.bounded.bound[0]):
        return marked_with_shed(network, piece.instances)
    assert found.points is not None
    return marked_at(network, piece.instances, found.points, found.checks, request.tolerance)


def _result(piece: Batch, found: Findings, request: Request) -> Certification:
    (instances, given), checks, bound = piece, found.checks, found.bounded.bound
    status = np.select(
        [np.isposinf(bound), checks.feasible, found.has_dispatch],
        ["infeasible", "feasible", "violated"],
        "unsolved",
    )
    result = Certification(
        instance=instances.instance,
        status=status,
        violation=checks.violation,
        worst=checks.worst,
        cost=checks.cost,
        bound=bound,
        gap=np.where(status == "feasible", proven_gap(checks.cost, bound), np.nan),
        repaired=found.repaired if request.repair else None,
    )._with(
        excused=None if given is None else checks.excused,
        slack_moved=None if given is None or given.is_whole else checks.slack_moved,
        cause=found.cause,
    )
    if closed := found.closed:
        result._with(step=closed.step, best_cost=None if given is None else closed.best_cost)
    if upper := found.upper:
        result._with(upper=upper.upper, distance=upper.distance, unproved=upper.unproved)
    return result
