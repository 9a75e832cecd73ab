"""Every method's gap to the AC cost, beside the SOC optimum's own, as a table and a figure."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dualproxy import display
from dualproxy.ac.local_solver import COST_ALLOWANCE
from dualproxy.errors import DualproxyError, InputError
from dualproxy.files.stored.parquet import StoredParquet, read_columns
from dualproxy.grid.arrays import Floats
from dualproxy.report.figures import colour_of, panels
from dualproxy.report.labels import blend_notes, method_label
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.metrics import GAP_FLOOR, GroundTruth, gap_percent, summary
from dualproxy.report.render import write_tables

SOC_OPTIMUM = "SOC optimum"
# The others are so close to the SOC optimum that they would hide it.
_DRAWN = (SOC_OPTIMUM, "sdp-bank")
_COLUMNS = [
    SYSTEM,
    ReportColumn("_label", "Method"),
    ReportColumn("solves", "solves", display.count),
    ReportColumn("instances", "n", display.count),
    ReportColumn("mean", "mean", display.gap, "Gap", min),
    ReportColumn("std", "std", display.gap, "Gap"),
    ReportColumn("max", "max", display.gap, "Gap", min),
    ReportColumn("ac_failed", "all", display.count, "Ipopt failed", once=True),
    ReportColumn("proved_infeasible", "proved infeasible", display.count, "Ipopt failed"),
]
_NOTES = [
    "How far the proven bound is below the cost of Ipopt's local optimum, on the n test instances "
    "where its point passed the check of the AC equations, rounded up. The mean is geometric. "
    "Bold is the best of a system's rows.",
    "No bound of the SOC relaxation can be closer than its optimum. 'Solves' counts the training "
    "instances that were solved to make the proxy. That Ipopt fails proves nothing by itself.",
]


class _Method(NamedTuple):
    name: str
    facts: dict[str, Any]
    bound: Floats  # for each instance that Ipopt was given; NaN if there is none

    @property
    def label(self) -> str:
        return self.facts.get("label", self.name)


def ac_gap_table(
    *,
    systems: list[str],
    indexes: list[str],
    dispatches: list[str],
    shard_counts: list[int],
    bounds: list[str],
    figure: str,
    **outputs: str,
) -> None:
    """Each system has its count of `dispatches`, in order, and an equal share of `bounds`."""
    if not systems:
        raise InputError("every system has `ac.instances: 0`, so there is no gap to the AC cost")
    dispatches_by_system = np.split(np.array(dispatches), np.cumsum(shard_counts)[:-1])
    bounds_by_system = np.reshape(bounds, (len(systems), -1)).tolist()
    rows = []
    with panels(figure, systems, ["lower bound"]) as grid:
        for system, (axes,), index, shards, files in zip(
            systems, grid, indexes, dispatches_by_system, bounds_by_system, strict=True
        ):
            truth = GroundTruth(index)
            solved = read_columns(shards, ["instance", "status", "cost"])
            instance, is_solved = solved["instance"], solved["status"] == "optimal"
            highest = _highest_valid_bound(solved["cost"], shards[0])
            for method in _methods(truth, files, instance):
                for wrong in instance[method.bound > highest]:
                    raise DualproxyError(
                        f"{system}: the bound of {method.name} on instance {wrong} is above the "
                        "cost of a feasible AC dispatch; this is a bug, please report it"
                    )
                scored = is_solved & ~np.isnan(method.bound)
                gaps = gap_percent(solved["cost"][scored], method.bound[scored])
                rows.append(_row(system, method, gaps, is_solved))
                if method.name in _DRAWN:
                    _draw(axes, method, truth.columns["total_pd"][instance[scored]], gaps)
    notes = [*_NOTES, *blend_notes([row["_label"] for row in rows])]
    write_tables(
        rows, [ReportTable("Gap to the AC cost in percent", _COLUMNS, rows, notes)], outputs
    )


def _methods(truth: GroundTruth, files: list[str], instance: np.ndarray) -> Iterator[_Method]:
    status, objective = (
        truth.columns[f"truth_{name}"][instance] for name in ("status", "objective")
    )
    optimum = np.select([status == "optimal", status == "infeasible"], [objective, np.inf], np.nan)
    yield _Method(SOC_OPTIMUM, {}, optimum)
    for path in files:
        for name, facts in StoredParquet(path).provenance["methods"].items():
            table = read_columns([path], ["instance", name])
            yield _Method(name, facts, table[name][np.searchsorted(table["instance"], instance)])


def _highest_valid_bound(cost: Floats, shard: str) -> Floats:
    """A checked dispatch may still gain a little from what it violates. NaN where there is none."""
    price = StoredParquet(shard).provenance["typical_price"]
    return cost + COST_ALLOWANCE * np.maximum(np.abs(cost), price)


def _row(system: str, method: _Method, gaps: Floats, is_solved: np.ndarray) -> Row:
    return {
        "system": system,
        "method": method.name,
        "_label": method_label(method.label, method.facts),
        **summary(gaps),
        "solves": method.facts.get("solves"),
        "ac_failed": int((~is_solved).sum()),
        "proved_infeasible": int(np.isposinf(method.bound[~is_solved]).sum()),
    }


def _draw(axes: Axes, method: _Method, load: Floats, gaps: Floats) -> None:
    colour = colour_of("bank" if method.name == SOC_OPTIMUM else method.name)
    axes.semilogy(
        load, np.maximum(gaps, GAP_FLOOR), ".", markersize=3, color=colour, label=method.label
    )
    axes.locator_params(axis="x", nbins=4)
    axes.set(xlabel="total load (MW)", ylabel="gap to the AC cost (%)")
