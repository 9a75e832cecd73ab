"""The files that a run of `certify` writes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dualproxy.certifying import closer, upper_bounds
from dualproxy.certifying.bounds import BoundSource
from dualproxy.certifying.certificates import Bounded, certificate_file
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.certifier import Findings, Request
from dualproxy.certifying.operating_points import operating_points
from dualproxy.explaining.marks import MarkedGrid
from dualproxy.files.output.writing import Columns, results_writer
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.report.certification import Summary

# What a summary needs of the checks, beyond the table.
SUMMARY_COLUMNS = ("limit", "few_decimals")


class Outputs(NamedTuple):
    table: str | Path | None = None
    dispatches: str | Path | None = None
    certificates: str | Path | None = None
    best: str | Path | None = None
    report: str | Path | None = None
    is_shard: bool = False  # the table then also has `SUMMARY_COLUMNS`


@contextmanager
def output_files(
    network: Network, source: BoundSource, request: Request, outputs: Outputs
) -> Iterator[Callable[[Instances, Findings, Certification], None]]:
    """Yields a function that appends a piece to each. They appear when the block ends well."""
    columns = {} if request.max_gap is None else dict(closer.CERTIFICATE_COLUMNS)
    columns |= upper_bounds.CERTIFICATE_COLUMNS if request.prove_feasible else {}
    with (
        results_writer(outputs.table) as write,
        results_writer(outputs.dispatches) as save,
        results_writer(outputs.best) as save_best,
        certificate_file(outputs.certificates, source.relaxation, columns) as export,
    ):

        def append(instances: Instances, found: Findings, result: Certification) -> None:
            write(with_summary_columns(result, found) if outputs.is_shard else result.columns())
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

        yield append


def with_summary_columns(result: Certification, found: Findings) -> Columns:
    return {**result.columns(), **{name: getattr(found.checks, name) for name in SUMMARY_COLUMNS}}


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
