"""`dualproxy dispatch`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.commands.batches import SLOW_BATCH, in_pieces, joined
from dualproxy.commands.inputs import LoadsLike, TableLike, load_stream
from dualproxy.commands.options import open_case
from dualproxy.files.opening import CaseLike
from dualproxy.files.output.writing import Columns, dispatch_columns, load_columns
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network


class OperatingPoints(NamedTuple):
    """A row for each instance, and a column for each element in service. A failure has NaN."""

    instance: NDArray[Any]
    status: NDArray[np.str_]  # optimal (locally) or failed
    cost: Floats  # $/h
    pd: Floats  # MW
    qd: Floats  # MVAr
    pg: Floats  # MW
    qg: Floats  # MVAr
    vm: Floats  # per unit
    va: Floats  # degrees
    # With DC lines:
    dc_p: Floats | None = None  # MW into each at its from end
    dc_qf: Floats | None = None  # MVAr that it injects at its from bus
    dc_qt: Floats | None = None  # and at its to bus


def dispatch(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    time_limit: float | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> OperatingPoints:
    """Find a locally optimal AC dispatch for each instance, with Ipopt. `certify` takes the result.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        time_limit: seconds for one instance, after which it counts as failed.
        outages: a table `instance,element,id` of branches and generators that are out.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
    """
    tables = {"outages": outages, "generators": generators, "decimal": decimal}
    network, dataset = open_case(case)
    source = dataset if loads is None else loads
    return joined(dispatch_batches(network, source, time_limit, **tables))


def dispatch_batches(
    network: Network, loads: LoadsLike | None, time_limit: float | None, **tables: Any
) -> Iterator[OperatingPoints]:
    """`dispatch`, in batches."""
    names, batches = load_stream(loads, network, check_first=True, **tables)
    solver = LocalSolver(network, time_limit)
    with tqdm(total=len(names), desc="dispatch", disable=None, delay=2) as progress:
        for whole_batch in batches:
            for rows in in_pieces(len(whole_batch), SLOW_BATCH):
                batch = whole_batch[rows]
                found = solver.optimise(batch)
                checks = check(network, batch, found)
                status = np.where(checks.feasible, "optimal", "failed")
                yield operating_points(batch, found, status, checks.cost)
                progress.update(len(batch))


def operating_points(
    loads: Loads, dispatches: Dispatches, status: NDArray[np.str_], cost: Floats
) -> OperatingPoints:
    return OperatingPoints(loads.instance, status, cost, loads.pd, loads.qd, **dispatches.arrays)


def as_table(network: Network, points: OperatingPoints) -> Columns:
    """The columns of a DISPATCH file, with the loads, so that `certify` needs no other file."""
    dispatches = Dispatches(**{name: getattr(points, name) for name in QUANTITIES})
    return {
        "instance": points.instance,
        "status": points.status,
        "cost": points.cost,
        **dispatch_columns(network, dispatches),
        **load_columns(network, Loads(points.instance, points.pd, points.qd)),
    }
