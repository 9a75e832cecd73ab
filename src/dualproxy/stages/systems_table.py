"""The systems: their sizes and loads, and what the solvers made of their instances."""

from dualproxy import display
from dualproxy.report import paper
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.metrics import GroundTruth
from dualproxy.report.render import write_tables

_PUBLISHED = ("branches", "independent", "nominal_load", "min_load", "max_load")
_ROLES = ("truth", "baseline")
_OUTCOMES = ("infeasible", "failed")


def systems_table(*, systems: list[str], indexes: list[str], **outputs: str) -> None:
    truths = [GroundTruth(index) for index in indexes]
    rows = [_row(system, truth) for system, truth in zip(systems, truths, strict=True)]
    solvers = [truths[0].solver(role) for role in _ROLES]
    write_tables(rows, [_sizes(rows), _outcomes(rows, solvers)], outputs)


def _row(system: str, truth: GroundTruth) -> Row:
    facts, columns = truth.provenance, truth.columns
    total = columns["total_pd"] / facts["base_mva"]
    row = {
        "system": system,
        "buses": facts["buses"],
        "branches": facts["branches"],
        "independent": 2 * facts["buses"] + 7 * facts["branches"],
        "nominal_load": facts["nominal_pd"] / facts["base_mva"],
        "min_load": float(total.min()),
        "max_load": float(total.max()),
        "instances": len(total),
        "solved": int((columns["truth_status"] != "unsolved").sum()),
    }
    for role in _ROLES:
        for status in _OUTCOMES:
            row[f"{truth.solver(role)}_{status}"] = int((columns[f"{role}_status"] == status).sum())
    return row | paper.published(_PUBLISHED, paper.SYSTEMS.get(truth.paper_name))


def _sizes(rows: list[Row]) -> ReportTable:
    columns = [SYSTEM, ReportColumn("buses", "buses", display.count)]
    for prefix, group in (("", "This run"), ("paper_", "Paper")):
        columns += [
            ReportColumn(f"{prefix}branches", "branches", display.count, group),
            ReportColumn(f"{prefix}independent", "indep.", display.count, group),
            ReportColumn(f"{prefix}nominal_load", "load", display.tenths, group),
            ReportColumn(f"{prefix}min_load", "min", display.tenths, group),
            ReportColumn(f"{prefix}max_load", "max", display.tenths, group),
        ]
    note = (
        "'Indep.' counts the independent dual variables as the paper does: 2 for a bus and 7 for "
        "a branch. 'Load' is the case's total active load in per unit, and 'min' and 'max' are its "
        "range over all instances."
    )
    return ReportTable("Test systems", columns, rows, [note, *paper.notes_for(rows)])


def _outcomes(rows: list[Row], solvers: list[str]) -> ReportTable:
    columns = [
        SYSTEM,
        ReportColumn("instances", "sampled", display.count, "Instances"),
        ReportColumn("solved", "to solve", display.count, "Instances"),
        *(
            ReportColumn(f"{solver}_{status}", status, display.count, solver)
            for solver in solvers
            for status in _OUTCOMES
        ),
    ]
    note = f"Both solvers were given the instances 'to solve'. {solvers[0]} is the ground truth."
    return ReportTable("What the solvers made of the instances", columns, rows, [note])
