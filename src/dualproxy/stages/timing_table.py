"""Computing times: the paper's method and the solvers beside its figures, and then ours."""

from dualproxy import display
from dualproxy.files.stored.parquet import StoredParquet
from dualproxy.proxies.methods import PLAIN_METHODS
from dualproxy.report import paper
from dualproxy.report.labels import blend_notes, method_label
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.render import write_tables

_MEASURED = (
    "method",
    "device",
    "threads",
    "batch",
    "repeats",
    "seconds",
    "solves",
    "setup_seconds",
)
_COUNTERPARTS = ("best DCP on a GPU", "Mosek", "Clarabel.jl in Float128")


def timing_table(*, systems: list[str], times: list[str], **outputs: str) -> None:
    by_system = [
        _rows(system, StoredParquet(path)) for system, path in zip(systems, times, strict=True)
    ]
    rows = [row for system in by_system for row in system]
    write_tables(rows, [_paper_table(by_system), _own_table(by_system)], outputs)


def _rows(system: str, times: StoredParquet) -> list[Row]:
    """The baseline solver's row, the ground truth's, and then the proxies'."""
    measured = [row for piece in times.pieces(times.columns) for row in piece.to_pylist()]
    baseline, truth = measured[:2]
    name = paper.paper_system(times.provenance["network"], times.provenance["buses"])
    ours = (paper.BEST_METHOD, baseline["method"], truth["method"])
    published = dict(zip(ours, paper.SECONDS.get(name, ()), strict=False))
    counterparts = dict(zip(ours, _COUNTERPARTS, strict=True))
    return [
        {
            "system": system,
            **{column: row[column] for column in _MEASURED},
            "uses_solver_output": {None: None, 0: "no"}.get(row["solves"], "yes"),
            f"speedup_over_{baseline['method']}": baseline["seconds"]
            * row["batch"]
            / row["seconds"],
            "paper_seconds": published.get(row["method"]),
            "paper_method": counterparts[row["method"]] if row["method"] in published else None,
            "_label": method_label(row["method"], row),
            "_milliseconds": 1000 * row["seconds"],
            "_milliseconds_alone": 1000 * row["single_seconds"],
        }
        for row in measured
    ]


def _paper_table(by_system: list[list[Row]]) -> ReportTable:
    """One row for each system, with the paper's best method or the nearest that was run."""
    baseline, truth, *proxies = (row["method"] for row in by_system[0])
    method = next((name for name in reversed(PLAIN_METHODS) if name in proxies), None)
    shown = [row for system in by_system for row in system if row["method"] == method]
    rows = [_side_by_side(system, method) for system in by_system]
    columns = [
        SYSTEM,
        ReportColumn("proxy", "proxy (ms)", display.measured, "This run"),
        ReportColumn("baseline", f"{baseline} (s)", display.measured, "This run"),
        ReportColumn("truth", f"{truth} (s)", display.measured, "This run"),
        ReportColumn("speedup", "speed-up", display.measured, "This run"),
        ReportColumn("paper_proxy", "proxy (ms)", display.count, "Paper"),
        ReportColumn("paper_baseline", "Mosek (s)", display.hundredths, "Paper"),
        ReportColumn("paper_truth", "Clarabel128 (s)", display.hundredths, "Paper"),
    ]
    devices = _listed([row["device"] for system in by_system for row in system[:2]])
    notes = [f"Geometric means. A solver's time is for one instance, on one core of {devices}."]
    if shown:
        notes.append(f"The proxy is {method}. {_proxy_note(shown, baseline)}")
    notes += paper.notes_for(rows, "Its proxy ran on a GPU, in batches of 512.")
    title = "the paper's method and the solvers" if shown else "the solvers"
    return ReportTable(f"Computing time: {title}", columns, rows, notes)


def _side_by_side(system: list[Row], method: str | None) -> Row:
    baseline, truth, *proxies = system
    proxy = next((row for row in proxies if row["method"] == method), {})
    published = proxy.get("paper_seconds")
    return {
        "system": baseline["system"],
        "proxy": proxy.get("_milliseconds"),
        "baseline": baseline["seconds"],
        "truth": truth["seconds"],
        "speedup": proxy.get(f"speedup_over_{baseline['method']}"),
        "paper_proxy": published and round(1000 * published),
        "paper_baseline": baseline["paper_seconds"],
        "paper_truth": truth["paper_seconds"],
    }


def _own_table(by_system: list[list[Row]]) -> ReportTable:
    baseline = by_system[0][0]["method"]
    rows = [row for system in by_system for row in system[2:] if row["method"] not in PLAIN_METHODS]
    columns = [
        SYSTEM,
        ReportColumn("_label", "Method"),
        ReportColumn("solves", "solves", display.count, "Fit"),
        ReportColumn("setup_seconds", "time (s)", display.measured, "Fit"),
        ReportColumn("_milliseconds", "batch (ms)", display.measured, "Bounds", best=min),
        ReportColumn(f"speedup_over_{baseline}", "speed-up", display.measured, "Bounds", best=max),
        ReportColumn("_milliseconds_alone", "one alone (ms)", display.measured, "Bounds", best=min),
    ]
    notes = [
        f"{_proxy_note(rows, baseline)} Bold is the best of a system's rows.",
        "A fit includes its solves, and unlike the rest it was timed while other jobs ran.",
        *blend_notes([row["_label"] for row in rows]),
    ]
    return ReportTable("Computing time: our methods", columns, rows, notes)


def _proxy_note(rows: list[Row], baseline: str) -> str:
    batch, device, threads = (
        _listed([row[name] for row in rows]) for name in ("batch", "device", "threads")
    )
    return (
        f"A proxy's time is for a batch of {batch} proven bounds, on {device} (threads: "
        f"{threads}). The speed-up is for each instance, over {baseline}."
    )


def _listed(values: list[object]) -> str:
    return " or ".join(map(str, dict.fromkeys(values)))
