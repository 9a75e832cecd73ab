"""`dualproxy certify`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from dualproxy.ac.check import DEFAULT_TOLERANCE
from dualproxy.bounding.proxies import ProxyLike, proxy_for
from dualproxy.bounding.sources import from_proxy
from dualproxy.certifying.certification import Certification
from dualproxy.certifying.findings import Request
from dualproxy.certifying.operating_points import OperatingPoints
from dualproxy.certifying.whole_study import certified, dispatch_or_default
from dualproxy.commands.options import given, refuse
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import gathered
from dualproxy.files.study import DispatchLike, LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.relaxations.interface import Name
from dualproxy.running.outputs import Outputs
from dualproxy.running.runner import Runner
from dualproxy.solvers.kinds import kind_named


@gathered
def certify(
    case: CaseLike,
    dispatch: DispatchLike | OperatingPoints | None = None,
    loads: LoadsLike | None = None,
    *,
    proxy: ProxyLike | None = None,
    relaxation: Name | None = None,
    repair: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    max_gap: float | None = None,
    minutes: float | None = None,
    prove_feasible: bool = False,
    save_dispatch: str | Path | None = None,
    save_best: str | Path | None = None,
    certificates: str | Path | None = None,
    report: str | Path | None = None,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Iterator[Certification]:
    """Check each dispatch against the AC equations and limits, and prove how near optimal it is.

    If a run is killed, the same call goes on from where it stopped.

    Args:
        case: the grid; see `read_case`.
        dispatch: a table or frame, or a mapping of arrays or tensors with a row for each instance:
            `pg` (MW) and `vm` (per unit), which a power flow completes, or also `qg` (MVAr) and
            `va` (degrees). Or a solved case, a PowerModels result or a pandapower net with results.
            By default a dataset's own solutions, or else those that Ipopt finds.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the dispatch's own `pd`
            and `qd`, or else the case's.
        proxy: where the bounds come from. In a loop, give the object that `load_proxy` made.
            Without one, each instance is solved, or a bank is fitted if that is cheaper.
        relaxation: without a proxy: `soc`, `sdp` or `sdp-tight`. By default it is `sdp-tight` for
            up to 8 instances that are solved one by one, and else `sdp`.
        repair: move each violated dispatch to the nearest feasible one found, and certify that.
        tolerance: the largest violation that counts as feasible, per unit or in radians.
            By default 1e-5.
        max_gap: work on each instance until its gap is proven to be at most this many percent.
            After Ctrl-C, the result holds the best that has been proven.
        minutes: with `max_gap`: the time limit for each instance. By default there is none.
        prove_feasible: also prove that an exactly feasible point lies beside each feasible
            dispatch, and bound its cost from above.
        save_dispatch: a CSV or Parquet file for the whole operating points that were certified.
        save_best: with `max_gap`: a CSV or Parquet file for the cheapest dispatches known, which
            are the certified ones wherever no cheaper one was found.
        certificates: a Parquet file to write the duals to, for `verify`.
        report: an HTML file for a page with plots.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: a table `instance,element,id` of what is out, or `"n-1"` for each in turn.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: a CSV or Parquet file for the table, or "-" to print it.
    """
    request = Request(
        tolerance=tolerance,
        repair=repair,
        max_gap=max_gap,
        minutes=minutes,
        prove_feasible=prove_feasible,
        with_points=bool(save_dispatch or save_best),
        with_proofs=bool(certificates),
        starts_quickly=max_gap is not None,
    )
    if max_gap is None:
        refuse("a run without max_gap", save_best=save_best)
    if relaxation is not None:
        kind_named(relaxation)
    outputs = Outputs(output, save_dispatch, certificates, save_best, report)
    runner = Runner("certify", outputs, (case, dispatch, loads, proxy, outages, generators), jobs)
    opened = open_case(case)
    source = (
        None if proxy is None else from_proxy(opened.network, proxy_for(opened, proxy, relaxation))
    )
    if isinstance(dispatch, OperatingPoints):
        dispatch = given(**dispatch._asdict() | {"status": None, "cost": None})
    chosen = dispatch_or_default(opened, dispatch, loads)
    study = open_study(
        opened,
        loads,
        chosen,
        loads_by=loads_by,
        outages=outages,
        generators=generators,
        decimal=decimal,
    )
    return certified(runner, study, source or relaxation, request)
