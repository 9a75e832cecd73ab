"""Gaps to the relaxation's optimum: the paper's methods beside its figures, and then ours."""

from collections.abc import Callable, Iterator
from typing import Any

from dualproxy import display
from dualproxy.files.stored.parquet import StoredParquet
from dualproxy.proxies.methods import NEURAL_METHODS, PLAIN_METHODS
from dualproxy.relaxations.soc.variables import VARIANTS
from dualproxy.report import paper
from dualproxy.report.labels import blend_notes, method_label
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.metrics import GAP_FLOOR, GroundTruth, summary
from dualproxy.report.render import write_tables

_METHOD = ReportColumn("_label", "Method")


def gap_table(
    *, systems: list[str], indexes: list[str], bounds: list[str], repairs: list[str], **outputs: str
) -> None:
    truths = [GroundTruth(index) for index in indexes]
    rows = [
        row
        for sources in zip(systems, truths, bounds, repairs, strict=True)
        for row in _rows(*sources)
    ]
    plain = [row for row in rows if row["method"] in PLAIN_METHODS]
    own = [row for row in rows if row["method"] not in PLAIN_METHODS]
    tables = [_paper_table(plain, truths[0]), _own_table(own, truths[0], with_baseline=not plain)]
    write_tables(rows, tables, outputs)


def _rows(system: str, truth: GroundTruth, bounds: str, repairs: str) -> Iterator[Row]:
    baseline = truth.solver("baseline")
    for method, facts in StoredParquet(bounds).provenance["methods"].items():
        published = paper.GAPS.get((truth.paper_name, method))
        # The baseline's duals go through the completion of the row's own variant.
        variant = method.removeprefix("plain-")
        completed = summary(truth.gaps(repairs, variant)) if variant in VARIANTS else {}
        yield {
            "system": system,
            "method": method,
            "_label": method_label(method, facts),
            **summary(truth.gaps(bounds, method)),
            **paper.published(("mean", "std", "max"), published and published[:3]),
            **{
                f"{baseline}_{name}": completed.get(name)
                for name in ("instances", "mean", "std", "max", "min")
            },
            **paper.published(
                ("mosek_mean", "mosek_std", "mosek_max"), published and published[3:]
            ),
            "uses_solver_output": "yes" if facts["solves"] else "no",
            "solves": facts["solves"],
            "ground_truth": truth.solver("truth"),
            "failed": truth.count_in_test("truth", "failed"),
            "infeasible": truth.count_in_test("truth", "infeasible"),
            "proved_infeasible": truth.proved_infeasible(bounds, method),
        }


def _paper_table(rows: list[Row], truth: GroundTruth) -> ReportTable:
    columns = [
        SYSTEM,
        _METHOD,
        ReportColumn("instances", "n", display.count, once=True),
        *_statistics("", "This run", display.gap),
        *_statistics("paper_", "Paper", display.hundredths),
        *_baseline_statistics(truth),
    ]
    by_pair = truth.provenance["cones"] == "pair"
    remarks = ["Its relaxation has a cone for each branch, and this run's for each bus pair."]
    notes = [
        _gap_note(truth),
        f"No instance was solved to train these methods. {_baseline_note(truth)}",
        *paper.notes_for(rows, *(remarks if by_pair else [])),
    ]
    return ReportTable("Gap in percent: the paper's methods", columns, rows, notes)


def _own_table(rows: list[Row], truth: GroundTruth, with_baseline: bool) -> ReportTable:
    columns = [
        SYSTEM,
        _METHOD,
        ReportColumn("solves", "solves", display.count),
        ReportColumn("instances", "n", display.count, once=True),
        *_statistics("", "This run", display.gap),
        ReportColumn("infeasible", "all", display.count, "Infeasible", once=True),
        ReportColumn("proved_infeasible", "proved", display.count, "Infeasible"),
    ]
    notes = [
        _gap_note(truth),
        "'Solves' counts the training instances that were solved to make the proxy. 'Infeasible' "
        "counts the test instances that have no dispatch, and those that the proxy proved so.",
        *blend_notes([row["_label"] for row in rows]),
    ]
    if with_baseline and any(row["method"] in NEURAL_METHODS for row in rows):
        columns += _baseline_statistics(truth)
        notes.append(_baseline_note(truth))
    return ReportTable("Gap in percent: our methods", columns, rows, notes)


def _statistics(
    prefix: str, group: str, write: Callable[[Any], str], marked: bool = True
) -> list[ReportColumn]:
    best = min if marked else None
    return [
        ReportColumn(f"{prefix}mean", "mean", write, group, best),
        ReportColumn(f"{prefix}std", "std", write, group),
        ReportColumn(f"{prefix}max", "max", write, group, best),
    ]


def _baseline_statistics(truth: GroundTruth) -> list[ReportColumn]:
    baseline = truth.solver("baseline")
    return _statistics(f"{baseline}_", baseline, display.gap, marked=False)


def _gap_note(truth: GroundTruth) -> str:
    return (
        f"How far the proven bound is below the SOC optimum by {truth.solver('truth')}, on the n "
        "feasible test instances, rounded up. The mean is geometric, and counts a gap below "
        f"{GAP_FLOOR:g} as that. Bold is the best of a system's rows."
    )


def _baseline_note(truth: GroundTruth) -> str:
    return (
        f"'{truth.solver('baseline')}' is that solver's own dual, where it found one, made "
        "feasible as the row's method does it."
    )
