"""One run of `certify`, from an open study to its files, in memory that does not grow."""

import logging
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from dualproxy.bounding.gaps import proven_gap
from dualproxy.bounding.own_bank import bank_plan, from_own_bank, kept_or_fitted
from dualproxy.bounding.sources import BoundSource, from_solves
from dualproxy.certifying.advice import warn_of_own_solution, warn_of_weak_proxy
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.findings import RECORDS, Certifier, Findings, Request, pace_for
from dualproxy.certifying.outputs import open_outputs, with_summary_columns, write_report
from dualproxy.certifying.points import AS_GIVEN
from dualproxy.explaining.marks import MarkedGrid, marked_at, marked_with_shed
from dualproxy.files.opening import Case
from dualproxy.files.study import Batch, DispatchLike, LoadsLike, Study
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import lost_setters, own_elements
from dualproxy.report.certification import Summary
from dualproxy.running.runner import Runner
from dualproxy.solvers.interface import SolverOptions

DEFAULT_RELAXATION = "sdp"
# So few instances get `sdp-tight`. Its solves gain little from threads, so more would take longer.
_FEW_INSTANCES = 8
_SHARE_FOR_FIRST_SOLVE = 0.25
_log = logging.getLogger(__name__)


def certified(
    runner: Runner, study: Study, bounds: BoundSource | str | None, request: Request
) -> Iterator[Certification]:
    """The results, piece by piece.

    Args:
        runner: with the files to write.
        study: the instances, and their dispatches if there are any.
        bounds: where they come from; or a relaxation's name, to solve it or fit a bank of it.
            None leaves the choice of that to this run.
        request: what to do for each instance.
    """
    network, report = study.case.network, runner.outputs.report
    summary = Summary(request.max_gap, network)
    if report and len(study) == 1:
        request = replace(request, with_points=True)
    given, relaxation = (bounds, None) if isinstance(bounds, BoundSource) else (None, bounds)
    identity = given.identity if given else relaxation
    with runner.over(study, RECORDS, **asdict(request), bounds=identity) as run:
        first = next(study.batches(0, 1))
        if given is None or first.dispatches is None or request.takes_solves:
            study.check()
        warn_of_own_solution(study)
        plan = None if given else bank_plan(study, relaxation or DEFAULT_RELAXATION)
        if first.dispatches is not None or not (plan or (given and given.proxy)):
            request = replace(request, starts_quickly=False)
        origin = whose(study.dispatch_origin, request)
        _log.info(f"Certifying {origin} on {study.case.name}.")
        if plan:
            source = from_own_bank(network, kept_or_fitted(plan, run, request.starts_quickly))
        else:
            source = given or solves_for(network, len(study), relaxation, request)
        bound_origin = whence(source, request)
        _log.info(f"The bounds come from {bound_origin}.")

        pace = pace_for(run, first if first.dispatches else None, request, source)
        keep = open_outputs(run, source, request)
        for piece, found in run.pieces(pace, Certifier(run, pace, request, source)):
            result = _result(piece, found, request)
            result._with(dispatch_origin=origin, bound_origin=bound_origin)
            lost = lost_setters(network, piece.instances)
            result._with(element=own_elements(network, result.worst, found.cause, lost=lost))
            summary.add(with_summary_columns(result, found, lost))
            keep(piece.instances, found, result)
            yield result
        if report:
            marked = _marked(network, piece, found, request) if len(study) == 1 else None
            facts = study.case.name, request.tolerance, origin, bound_origin
            write_report(report, summary, *facts, marked)
    _log.info(summary.text())
    if given and request.max_gap is None:
        warn_of_weak_proxy(study.case, given, summary)


def dispatch_or_default(
    case: Case, dispatch: DispatchLike | None, loads: LoadsLike | None
) -> DispatchLike | None:
    """A dataset that is given alone is certified with its own solutions."""
    return case.dataset if dispatch is None and loads is None else dispatch


def whose(dispatch_origin: str | None, request: Request) -> str:
    if dispatch_origin is not None:
        return f"the dispatches of {dispatch_origin}"
    if request.starts_quickly:
        return "the dispatches that the proxy's starts lead to, or else Ipopt's"
    return "the dispatches that Ipopt finds"


def whence(source: BoundSource, request: Request) -> str:
    """Ends the phrase "the bounds come from"."""
    if request.max_gap is None:
        return source.description
    return f"{source.description} at first, and then from the work that `step` names"


def solves_for(
    network: Network, count: int, relaxation: str | None, request: Request
) -> BoundSource:
    """A solve of each of so many instances. Before a gap is closed, a quick one will do."""
    if relaxation is None and request.max_gap is not None:
        seconds = request.minutes and 60 * request.minutes * _SHARE_FOR_FIRST_SOLVE
        return from_solves(network, "soc", SolverOptions("clarabel", seconds))
    default = "sdp-tight" if count <= _FEW_INSTANCES else DEFAULT_RELAXATION
    return from_solves(network, relaxation or default)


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
        repaired=(found.way != AS_GIVEN) & (given is not None) if request.repair else None,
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
