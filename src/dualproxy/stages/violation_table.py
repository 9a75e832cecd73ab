"""How far the baseline solver's duals are from feasible."""

from dualproxy import display
from dualproxy.relaxations.soc.residuals import VIOLATION_GROUPS
from dualproxy.report import paper
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.metrics import GAP_FLOOR, GroundTruth, gap_percent
from dualproxy.report.render import write_tables

_PUBLISHED = ("generators", "flows", "w", "wr", "wi")


def violation_table(
    *, systems: list[str], indexes: list[str], repairs: list[str], **outputs: str
) -> None:
    rows = [
        _row(system, GroundTruth(index), repair_file)
        for system, index, repair_file in zip(systems, indexes, repairs, strict=True)
    ]
    write_tables(rows, [_violations(rows), _published(rows)], outputs)


def _row(system: str, truth: GroundTruth, repairs: str) -> Row:
    instance, claimed = truth.kept(repairs, "dual_objective")
    row: Row = {"system": system, "solver": truth.solver("baseline"), "instances": len(instance)}
    for group in VIOLATION_GROUPS:
        row[group] = max(truth.kept(repairs, group)[1].tolist(), default=None)
    gaps = gap_percent(truth.columns["truth_objective"][instance], claimed)
    row["above_optimum"] = int((gaps < -GAP_FLOOR).sum())
    names = [f"mosek_{group}" for group in _PUBLISHED]
    return row | paper.published(names, paper.VIOLATIONS.get(truth.paper_name))


def _violations(rows: list[Row]) -> ReportTable:
    columns = [
        SYSTEM,
        *(
            ReportColumn(group, group, display.gap, "Largest violation")
            for group in VIOLATION_GROUPS
        ),
        ReportColumn("instances", "solved", display.count, "Instances"),
        ReportColumn("above_optimum", "too high", display.count, "Instances"),
    ]
    note = (
        "In $/h per unit, over the test instances that both solvers solved. The dual has one "
        "equality for each primal variable, and a column is named after those variables; 'cones' "
        "covers its signs and cones. 'Too high' counts the instances whose dual objective, as "
        "the solver gave it, is above the optimum and so is no bound."
    )
    return ReportTable(
        f"Constraint violation of {rows[0]['solver']}'s duals", columns, rows, [note]
    )


def _published(rows: list[Row]) -> ReportTable:
    columns = [
        SYSTEM,
        *(
            ReportColumn(f"paper_mosek_{group}", group, display.hundredths, "Largest violation")
            for group in _PUBLISHED
        ),
    ]
    known = [row for row in rows if row["paper_mosek_w"] is not None]
    return ReportTable("Paper: constraint violation of Mosek's duals", columns, known, [paper.NOTE])
