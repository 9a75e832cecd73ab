"""Quick dispatches against Ipopt's: their speed, cost and proven gap, and how many needed Ipopt."""

import json
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dualproxy import display
from dualproxy.bounding.sources import from_proxy
from dualproxy.certifying.dispatch_runs import local_optima, with_gaps
from dualproxy.certifying.findings import Request
from dualproxy.certifying.operating_points import OperatingPoints
from dualproxy.certifying.points import IPOPT
from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.opening import open_case
from dualproxy.files.output.results import joined
from dualproxy.files.stored.parquet import read_columns
from dualproxy.files.stored.records import load_batches
from dualproxy.files.study import open_study
from dualproxy.grid.instances import Instances
from dualproxy.proxies.loading import load_proxy
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable, Row
from dualproxy.report.render import write_tables
from dualproxy.running.outputs import Outputs
from dualproxy.running.runner import Runner

_TIMED_BY_IPOPT = 20
_COLUMNS = [
    SYSTEM,
    ReportColumn("instances", "n", display.count),
    ReportColumn("ipopt_ms", "Ipopt", display.hundredths, "ms an instance"),
    ReportColumn("quick_ms", "quick", display.hundredths, "ms an instance"),
    ReportColumn("speed_up", "speed-up", display.hundredths),
    ReportColumn("above_ipopt", "cost above Ipopt's", display.gap),
    ReportColumn("mean_gap", "mean", display.gap, "Proven gap"),
    ReportColumn("max_gap", "max", display.gap, "Proven gap"),
    ReportColumn("needed_ipopt", "needed Ipopt", display.hundredths),
    ReportColumn("failed", "failed", display.count),
]
_NOTES = [
    "`dispatch` with the SDP bank, on the n test instances that Ipopt solved. Costs, gaps and the "
    "share that needed Ipopt are in percent, and the means are arithmetic.",
    "Times are of one core in one job, with the checks, the bounds and every fall back to Ipopt. "
    f"Ipopt alone is timed on up to {_TIMED_BY_IPOPT} of the instances.",
]


def time_dispatch(*, case: str, proxy: str, dispatches: list[str], figures: str) -> None:
    """On the instances that Ipopt has solved in these shards."""
    opened, by_ipopt = open_case(case), read_columns(dispatches, ["status", "cost"])
    is_solved, row = by_ipopt["status"] == "optimal", Row(instances=0)
    if is_solved.any():
        batches = [batch for shard in dispatches for batch in load_batches(shard, opened.network)]
        instances = Instances.concatenate(batches)[is_solved]
        runner = Runner("dispatch", Outputs(), (), jobs=1)
        source = from_proxy(opened.network, load_proxy(proxy))
        few = open_study(opened, instances[:_TIMED_BY_IPOPT])
        _timed(local_optima(runner, open_study(opened, instances[:1]), False, None))  # its imports
        _, ipopt_ms = _timed(local_optima(runner, few, False, None))
        request = Request(with_points=True, starts_quickly=True)
        found, quick_ms = _timed(with_gaps(runner, open_study(opened, instances), source, request))
        row = _quality(found, by_ipopt["cost"][is_solved])
        row |= {"ipopt_ms": ipopt_ms, "quick_ms": quick_ms, "speed_up": ipopt_ms / quick_ms}
    with atomic_path(figures) as scratch:
        scratch.write_text(json.dumps(row))


def dispatch_table(*, systems: list[str], figures: list[str], **outputs: str) -> None:
    if not systems:
        raise InputError("every system has `ac.instances: 0`, so there is nothing to dispatch")
    rows = [
        dict.fromkeys(column.key for column in _COLUMNS)
        | json.loads(Path(path).read_text())
        | {"system": system}
        for system, path in zip(systems, figures, strict=True)
    ]
    write_tables(rows, [ReportTable("Quick dispatches", _COLUMNS, rows, _NOTES)], outputs)


def _timed(pieces: Iterable[OperatingPoints]) -> tuple[OperatingPoints, float]:
    """With the CPU milliseconds for each instance."""
    began = time.process_time()
    found = joined(pieces)
    return found, 1e3 * (time.process_time() - began) / len(found.cost)


def _quality(found: OperatingPoints, ipopt_cost: np.ndarray) -> Row:
    assert found.gap is not None
    has_point = ~np.isnan(found.gap)
    row: Row = {"instances": len(has_point), "failed": int((~has_point).sum())}
    row["needed_ipopt"] = 100 * float(np.mean(found.step == IPOPT))
    if has_point.any():
        above = 100 * (found.cost - ipopt_cost) / np.abs(ipopt_cost)
        row["above_ipopt"] = float(above[has_point].mean())
        row |= {"mean_gap": float(np.nanmean(found.gap)), "max_gap": float(np.nanmax(found.gap))}
    return row
