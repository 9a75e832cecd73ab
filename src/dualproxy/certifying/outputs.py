"""The files that a run of `certify` writes."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from dualproxy.ac.check import Texts
from dualproxy.bounding.certificates import Bounded, certificate_file
from dualproxy.bounding.sources import BoundSource
from dualproxy.certifying import max_gap, upper_bounds
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.findings import Findings, Request
from dualproxy.certifying.operating_points import operating_points
from dualproxy.explaining.marks import MarkedGrid
from dualproxy.files.output.writing import Columns
from dualproxy.grid.instances import Instances
from dualproxy.grid.own_names import lost_setters
from dualproxy.report.certification import Summary
from dualproxy.running.runner import Run

# What a summary needs of the checks, beyond the table.
_OF_CHECKS = ("limit", "few_decimals")
SUMMARY_COLUMNS = (*_OF_CHECKS, "lost_setters")


def open_outputs(
    run: Run, source: BoundSource, request: Request
) -> Callable[[Instances, Findings, Certification], None]:
    """Gives a function that appends a piece to each."""
    network, outputs = run.network, run.outputs
    columns = {} if request.max_gap is None else dict(max_gap.CERTIFICATE_COLUMNS)
    columns |= upper_bounds.CERTIFICATE_COLUMNS if request.prove_feasible else {}
    write, save, save_best = map(run.writer, (outputs.table, outputs.dispatches, outputs.best))
    export = run.until_the_end(certificate_file(outputs.certificates, source.relaxation, columns))

    def append(instances: Instances, found: Findings, result: Certification) -> None:
        if request.is_shard:
            write(with_summary_columns(result, found, lost_setters(network, instances)))
        else:
            write(result.columns())
        export(instances, _with_all_proofs(found))
        if outputs.dispatches and found.points is not None:
            points = found.points, result.status, result.cost
            save(operating_points(network, instances, *points).columns())
        if outputs.best and found.closed and found.points is not None:
            is_beaten = ~found.closed.best.is_missing
            best = found.points.overwritten(is_beaten, found.closed.best)
            status = np.where(is_beaten, "feasible", result.status)
            cost = np.where(is_beaten, found.closed.best_cost, result.cost)
            save_best(operating_points(network, instances, best, status, cost).columns())

    return append


def with_summary_columns(result: Certification, found: Findings, lost: Texts) -> Columns:
    of_checks = {name: getattr(found.checks, name) for name in _OF_CHECKS}
    return {**result.columns(), **of_checks, "lost_setters": lost}


def write_report(
    path: str | Path,
    summary: Summary,
    case: str,
    tolerance: float,
    dispatch_origin: str,
    bound_origin: str,
    marked: MarkedGrid | None = None,
) -> None:
    from dualproxy.report.certification_page import write_page

    facts = {"Case": case, "Certified": dispatch_origin, "Tolerance": f"{tolerance:g} per unit"}
    write_page(path, summary, facts | {"Bounds from": bound_origin}, marked)


def _with_all_proofs(found: Findings) -> Bounded:
    if found.upper is None:
        return found.bounded
    both = zip(found.bounded.proofs, found.upper.proofs, strict=False)
    return found.bounded._replace(proofs=[{**lower, **upper} for lower, upper in both])
