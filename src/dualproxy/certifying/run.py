"""One run of `certify`, from an open study to its files, in memory that does not grow."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict

import numpy as np

from dualproxy.certifying.advice import warn_of_own_solution, warn_of_weak_proxy
from dualproxy.certifying.bounds import BoundSource, from_solves
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.certifier import RECORDS, Certifier, Findings, Request
from dualproxy.certifying.dispatcher import Dispatcher
from dualproxy.certifying.gaps import proven_gap
from dualproxy.certifying.outputs import Outputs, output_files, with_summary_columns, write_report
from dualproxy.certifying.own_bank import bank_plan, from_own_bank, kept_or_fitted
from dualproxy.certifying.pieces import (
    Pace,
    job_of,
    pace_of_solves,
    pace_without_solves,
    piece_by_piece,
)
from dualproxy.files.journal import Journal, journal_for
from dualproxy.files.opening import Case
from dualproxy.files.study import Batch, DispatchLike, LoadsLike, Study
from dualproxy.report.certification import Summary

_log = logging.getLogger(__name__)


def certified(
    study: Study, bounds: BoundSource | str, request: Request, outputs: Outputs, cores: int
) -> Iterator[Certification]:
    """The results, piece by piece.

    Args:
        study: the instances, and their dispatches if there are any.
        bounds: where they come from; or a relaxation's name, to solve it or fit a bank of it.
        request: what to do for each instance.
        outputs: the files to write.
        cores: how many to use.
    """
    network, summary = study.case.network, Summary()
    identity = bounds if isinstance(bounds, str) else bounds.identity
    job = job_of("certify", study, **asdict(request), bounds=identity)
    with journal_for(outputs.table, job, RECORDS) as journal, ExitStack() as stack:
        first = next(study.batches(0, 1))
        if isinstance(bounds, str) or first.dispatches is None or request.takes_solves:
            study.check()
        warn_of_own_solution(study)
        _log.info(f"Certifying {whose(study.dispatch_origin)} on {study.case.name}.")
        source = _cheapest(study, bounds, cores, journal) if isinstance(bounds, str) else bounds
        _log.info(f"The bounds come from {source.description}.")
        origins = {
            "dispatch_origin": whose(study.dispatch_origin),
            "bound_origin": source.description,
        }

        pace = _pace(study, first, request, source, cores)
        keep = stack.enter_context(output_files(network, source, request, outputs))
        dispatcher = stack.enter_context(Dispatcher(network, pace.threads))
        certifier = Certifier(network, request, source, dispatcher, journal)
        for piece, found in piece_by_piece("certify", study, pace, certifier, journal):
            result = _result(piece, found, request)._with(**origins)
            summary.add(with_summary_columns(result, found))
            keep(piece.instances, found, result)
            yield result
        if outputs.report:
            write_report(outputs.report, summary, study.case.name, request.tolerance, **origins)
    _log.info(summary.text())
    if not isinstance(bounds, str):
        warn_of_weak_proxy(study.case, bounds, summary)


def dispatch_or_default(
    case: Case, dispatch: DispatchLike | None, loads: LoadsLike | None
) -> DispatchLike | None:
    """A dataset that is given alone is certified with its own solutions."""
    return case.dataset if dispatch is None and loads is None else dispatch


def whose(dispatch_origin: str | None) -> str:
    if dispatch_origin is None:
        return "the dispatches that Ipopt finds"
    return f"the dispatches of {dispatch_origin}"


def _cheapest(study: Study, relaxation: str, cores: int, journal: Journal) -> BoundSource:
    network = study.case.network
    if plan := bank_plan(study, relaxation):
        return from_own_bank(kept_or_fitted(network, plan, cores, journal))
    return from_solves(network, relaxation)


def _pace(study: Study, first: Batch, request: Request, source: BoundSource, cores: int) -> Pace:
    sizes = study.case.network, len(study), cores
    if source.solves or first.dispatches is None or request.takes_solves:
        return pace_of_solves(*sizes)
    is_slow = bool(first.instances.changes) or not first.dispatches.is_whole
    return pace_without_solves(*sizes, is_slow=is_slow, has_proofs=request.with_proofs)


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
    )
    if upper := found.upper:
        result._with(upper=upper.upper, distance=upper.distance, unproved=upper.unproved)
    return result
