"""One run of `certify`, from an open study to its files, in memory that does not grow."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualproxy.certifying import upper_bounds
from dualproxy.certifying.advice import warn_of_own_solution, warn_of_weak_proxy
from dualproxy.certifying.bounds import BoundSource, cheapest_source, from_proxy
from dualproxy.certifying.certificates import Bounded, certificate_file
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.certifier import RECORDS, Certifier, Findings, Request
from dualproxy.certifying.dispatcher import Dispatcher
from dualproxy.certifying.gaps import proven_gap
from dualproxy.certifying.operating_points import operating_points
from dualproxy.certifying.pieces import (
    Pace,
    job_of,
    pace_of_solves,
    pace_without_solves,
    piece_by_piece,
)
from dualproxy.files.journal import journal_for
from dualproxy.files.output.writing import results_writer
from dualproxy.files.study import Batch, Study
from dualproxy.proxies.interface import Proxy
from dualproxy.report.certification import Summary

_log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    table: str | Path | None = None
    dispatches: str | Path | None = None
    certificates: str | Path | None = None
    report: str | Path | None = None


def certified(
    study: Study, bounds: Proxy | str, request: Request, outputs: Outputs
) -> Iterator[Certification]:
    """The results, piece by piece. `bounds` is a proxy, or the name of a relaxation to solve."""
    network, summary = study.case.network, Summary()
    job = job_of("certify", study, **asdict(request), bounds=_identity(bounds))
    with journal_for(outputs.table, job, RECORDS) as journal, ExitStack() as stack:
        first = next(study.batches(0, 1))
        if isinstance(bounds, str) or first.dispatches is None or request.takes_solves:
            study.check()
        origin = _dispatch_origin(study)
        warn_of_own_solution(study)
        _log.info(f"Certifying {origin} on {study.case.name}.")

        if isinstance(bounds, str):
            source = cheapest_source(study, bounds, journal)
        else:
            source = from_proxy(bounds)
        _log.info(f"The bounds come from {source.description}.")

        pace = _pace(study, first, request, source)
        write = stack.enter_context(results_writer(outputs.table))
        save = stack.enter_context(results_writer(outputs.dispatches))
        columns = upper_bounds.CERTIFICATE_COLUMNS if request.prove_feasible else {}
        export = stack.enter_context(
            certificate_file(outputs.certificates, source.relaxation, columns)
        )
        dispatcher = stack.enter_context(Dispatcher(network, pace.threads))
        certifier = Certifier(network, request, source, dispatcher, journal)
        for piece, found in piece_by_piece("certify", study, pace, certifier, journal):
            result = _result(piece, found, request)
            result._with(dispatch_origin=origin, bound_origin=source.description)
            summary.add({**result.columns(), **_for_summary(found)})
            write(result.columns())
            export(piece.instances, _with_all_proofs(found))
            if outputs.dispatches and found.points is not None:
                points = piece.instances, found.points, result.status, result.cost
                save(operating_points(network, *points).columns())
            yield result
        if outputs.report:
            from dualproxy.report.certification_page import write_page

            write_page(outputs.report, summary, _facts(study, origin, request, source))
    _log.info(summary.text())
    warn_of_weak_proxy(study.case, bounds, summary)


def _identity(bounds: Proxy | str) -> Any:
    if isinstance(bounds, str):
        return bounds
    facts = {name: bounds.provenance.get(name) for name in ("solves", "seconds", "blend")}
    return [bounds.method, bounds.relaxation.layout.options, facts]


def _dispatch_origin(study: Study) -> str:
    if study.dispatch_origin is None:
        return "the dispatches that Ipopt finds"
    return f"the dispatches of {study.dispatch_origin}"


def _pace(study: Study, first: Batch, request: Request, source: BoundSource) -> Pace:
    sizes = study.case.network, len(study), source.threads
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


def _with_all_proofs(found: Findings) -> Bounded:
    if found.upper is None:
        return found.bounded
    both = zip(found.bounded.proofs, found.upper.proofs, strict=False)
    return found.bounded._replace(proofs=[{**lower, **upper} for lower, upper in both])


def _for_summary(found: Findings) -> dict[str, Any]:
    return {"limit": found.checks.limit, "few_decimals": found.checks.few_decimals}


def _facts(study: Study, origin: str, request: Request, source: BoundSource) -> dict[str, str]:
    return {
        "Case": study.case.name,
        "Certified": origin,
        "Tolerance": f"{request.tolerance:g} per unit",
        "Bounds from": source.description,
    }
