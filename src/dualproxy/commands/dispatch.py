"""`dualproxy dispatch`."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from dualproxy import display
from dualproxy.bounding.proxies import ProxyLike, proxy_for
from dualproxy.bounding.sources import from_proxy
from dualproxy.certifying.advice import command_for
from dualproxy.certifying.dispatch_runs import local_optima, with_gaps
from dualproxy.certifying.findings import Request
from dualproxy.certifying.operating_points import OperatingPoints
from dualproxy.commands.options import refuse
from dualproxy.errors import InputError
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import gathered
from dualproxy.files.study import LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.running.outputs import Outputs
from dualproxy.running.runner import Runner

_log = logging.getLogger(__name__)


@gathered
def dispatch(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    proxy: ProxyLike | None = None,
    max_gap: float | None = None,
    minutes: float | None = None,
    prices: bool = False,
    time_limit: float | None = None,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Iterator[OperatingPoints]:
    """Find an AC dispatch for each instance. `certify` takes the result.

    Ipopt finds a local optimum. With a proxy, a few power flows find a feasible point near one many
    times sooner, and its gap to the global optimum is proven.

    If a run is killed, the same call goes on from where it stopped.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        proxy: what `fit` or `load_proxy` gave, or a proxy's file. In a loop, give the object.
        max_gap: with `proxy`: go on, first with Ipopt and then as `certify` does, until each gap
            is proven to be at most this many percent.
        minutes: with `max_gap`: the time limit for each instance. By default there is none.
        prices: without `proxy`: also give each bus's marginal price, in $/MWh, as `lmp`.
        time_limit: seconds that Ipopt has for one instance, after which it has failed.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: a table `instance,element,id` of what is out, or `"n-1"` for each in turn.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: a CSV or Parquet file for the DISPATCH table, or "-" to print the costs.
    """
    if proxy is None:
        refuse("a run without a proxy", max_gap=max_gap, minutes=minutes)
    elif prices:
        raise InputError("prices are those of Ipopt's optimum, so they cannot be had with a proxy")
    request = Request(
        max_gap=max_gap,
        minutes=minutes,
        time_limit=time_limit,
        with_points=True,
        starts_quickly=True,
    )
    runner = Runner("dispatch", Outputs(output), (case, loads, proxy, outages, generators), jobs)
    opened = open_case(case)
    source = None if proxy is None else from_proxy(opened.network, proxy_for(opened, proxy, None))
    study = open_study(
        opened, loads, loads_by=loads_by, outages=outages, generators=generators, decimal=decimal
    )
    study.check()
    if source is None:
        results = local_optima(runner, study, prices, time_limit)
    else:
        results = with_gaps(runner, study, source, request)
    counts = Counter[str]()
    for points in results:
        counts.update(points.status.tolist())
        yield points

    solved = counts["optimal"] + counts["feasible"]
    proved = f"; {counts['infeasible']:,} proved infeasible" if counts["infeasible"] else ""
    _log.info(f"Solved {solved:,} of {display.counted(len(study), 'instance')}{proved}.")
    if solved < len(study):
        tables = {"--outages": outages, "--generators": generators, "--decimal": decimal}
        tables["--loads-by"] = None if loads_by == "bus" else loads_by
        command = command_for("explain", opened, loads, tables)
        doubt = "A failure proves nothing. " if counts["failed"] else ""
        _log.info(f"{doubt}To learn why an instance failed, run `{command}`.")
