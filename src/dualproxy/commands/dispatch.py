"""`dualproxy dispatch`."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dualproxy import display
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.certifying.advice import command_for
from dualproxy.certifying.operating_points import OperatingPoints, operating_points
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import gathered
from dualproxy.files.output.writing import PRINTED
from dualproxy.files.study import Batch, LoadsLike, TableLike, open_study
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.running.outputs import Outputs
from dualproxy.running.pieces import pace_of_solves
from dualproxy.running.runner import Runner

_log = logging.getLogger(__name__)


@gathered
def dispatch(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    prices: bool = False,
    time_limit: float | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Iterator[OperatingPoints]:
    """Find a locally optimal AC dispatch for each instance, with Ipopt. `certify` takes the result.

    If a run is killed, the same call goes on from where it stopped.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        prices: also give each bus's marginal price, in $/MWh, as `lmp`.
        time_limit: seconds for one instance, after which it counts as failed.
        outages: a table `instance,element,id` of branches and generators that are out.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: a CSV or Parquet file for the DISPATCH table, or "-" to print the costs.
    """
    runner = Runner("dispatch", Outputs(output), (case, loads, outages, generators), jobs)
    opened = open_case(case)
    study = open_study(opened, loads, outages=outages, generators=generators, decimal=decimal)
    study.check()
    network, solved = opened.network, 0
    pace = pace_of_solves(network, len(study), runner.cores)
    with runner.over(study, [Dispatches], time_limit=time_limit) as run:
        processes, write = run.processes(pace, time_limit), run.writer(output)

        def optimise(piece: Batch) -> tuple[Dispatches, Floats]:
            optima = processes.run(LocalSolver.optimise_with_prices, piece.instances)
            return optima.dispatches, optima.prices.active / network.base_mva

        for (instances, _), (found, lmp) in run.pieces(pace, optimise):
            checks = check(network, instances, found)
            status = np.where(checks.feasible, "optimal", "failed")
            points = operating_points(network, instances, found, status, checks.cost)
            points._with(lmp=lmp if prices else None)
            write(points.brief_columns() if output == PRINTED else points.columns())
            solved += int(checks.feasible.sum())
            yield points
    _log.info(f"Solved {solved:,} of {display.counted(len(study), 'instance')}.")
    if solved < len(study):
        tables = {"--outages": outages, "--generators": generators, "--decimal": decimal}
        command = command_for("explain", opened, loads, tables)
        _log.info(f"A failure proves nothing. To learn why an instance failed, run `{command}`.")
