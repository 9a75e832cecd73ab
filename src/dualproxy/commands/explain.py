"""`dualproxy explain`."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.explaining.explanation import Explanation, LimitRow, explained
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import Result, gathered, tally
from dualproxy.files.output.writing import PRINTED, Columns
from dualproxy.files.study import Batch, LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import lost_setters, own_elements
from dualproxy.relaxations.interface import Name
from dualproxy.report.explanation import Account, places
from dualproxy.running.outputs import Outputs
from dualproxy.running.pieces import pace_of_solves
from dualproxy.running.runner import Runner
from dualproxy.solvers.instances import InstanceSolver, SolverOptions

_log = logging.getLogger(__name__)
_SENTENCES = ("where", "cause")


class _Fields(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]
    limit: NDArray[Any]
    price: Floats
    shed: Floats


class Explanations(Result, _Fields):
    """What `explain` returns: a row for each limit that matters, the most important first.

    Each instance has at least one row. Unpacking ends with `shed`.

    Attributes:
        instance: the instance's name.
        status: `feasible`; `infeasible`, which is proved; or `unsolved`, if it is neither.
        limit: the element and limit; empty if none matters.
        price: what widening the limit saves at the margin, in `unit`.
        shed: it is proven that at least this many MW must be shed; +inf if no amount is enough.
        shed_found: with this many MW shed, Ipopt serves the rest; NaN if it found no way.
        unit: such as `$/h per MVA` if the instance is feasible, or else `MW per MVA`.
        gain: how many MW less Ipopt sheds if the limit is lifted.
        round: the limit has its price and gain once the first limit of each earlier round is
            lifted.
        where: the buses at which Ipopt sheds, with their amounts.
        cause: any plain cause, such as an island.
        element: if the case has names of its own, that of the element in `limit`.
    """

    shed_found: Floats
    unit: NDArray[Any]
    gain: Floats
    round: Integers
    where: NDArray[Any]
    cause: NDArray[Any]
    element: NDArray[Any] | None = None
    _later_columns = ("shed_found", "unit", "gain", "round", *_SENTENCES, "element")

    def _facts(self) -> list[str]:
        _, firsts = np.unique(self.instance, return_index=True)
        return [f"instances: {counts}" for counts in tally(self.status[firsts])]


@gathered
def explain(
    case: CaseLike,
    loads: LoadsLike | None = None,
    *,
    relaxation: Name | None = None,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    jobs: int | None = None,
    output: str | Path | None = None,
) -> Iterator[Explanations]:
    """Say why each instance is infeasible and how much load it must shed, or which limits bind.

    If a run is killed, the same call goes on from where it stopped.

    Args:
        case: the grid; see `read_case`.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the case's own.
        relaxation: `soc`, `sdp` or `sdp-tight`, to prove the shed with. By default an SDP that is
            tight round the trouble, and then `sdp-tight` if that proves too little.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: a table `instance,element,id` of what is out, or `"n-1"` for each in turn.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        jobs: the most cores to use. By default all that this process may.
        output: a CSV or Parquet file for the table, or "-" to print it.
    """
    runner = Runner("explain", Outputs(output), (case, loads, outages, generators), jobs)
    opened = open_case(case)
    study = open_study(
        opened, loads, loads_by=loads_by, outages=outages, generators=generators, decimal=decimal
    )
    study.check()
    network, account = opened.network, Account(opened.network)
    largest = InstanceSolver.named(network, relaxation or "sdp-tight", "pair", SolverOptions())
    pace = pace_of_solves(network, len(study), largest.most_threads(runner.cores))
    with runner.over(study, [Explanation, LimitRow], relaxation=relaxation) as run:
        processes, write = run.processes(pace), run.writer(output)

        def work(piece: Batch) -> list[Explanation]:
            singles = (piece.instances[[row]] for row in range(len(piece.instances)))
            return [processes.run(explained, instance, relaxation) for instance in singles]

        for (instances, _), found in run.pieces(pace, work):
            lost = lost_setters(network, instances)
            for name, explanation, out in zip(instances.instance, found, lost, strict=True):
                account.add(name, explanation, out)
            result = _result(network, instances.instance, found, lost)
            write(_printed(result) if output == PRINTED else result.columns())
            yield result
    _log.info(account.text())


def _result(
    network: Network, names: NDArray[Any], found: list[Explanation], lost: NDArray[Any]
) -> Explanations:
    limits = [one.limits or [LimitRow("")] for one in found]
    limit, price, unit, gain, round_ = zip(*(row for rows in limits for row in rows), strict=True)

    def repeated(values: Any, dtype: Any = None) -> NDArray[Any]:
        return np.repeat(np.asarray(values, dtype), list(map(len, limits)))

    return Explanations(
        instance=repeated(names),
        status=repeated([one.status for one in found]),
        limit=np.array(limit, object),
        price=np.array(price),
        shed=repeated([one.shed for one in found]),
    )._with(
        shed_found=repeated([one.shed_found for one in found]),
        unit=np.array(unit, object),
        gain=np.array(gain),
        round=np.array(round_),
        where=repeated([places(one.shed_at) for one in found], object),
        cause=repeated(["; ".join(one.causes) for one in found], object),
        element=own_elements(network, limit, lost=repeated(lost, object)),
    )


def _printed(result: Explanations) -> Columns:
    """Sentences are too wide for a terminal's table, and follow it."""
    return {name: values for name, values in result.columns().items() if name not in _SENTENCES}
