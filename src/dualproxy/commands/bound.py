"""`dualproxy bound`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.bounding.backed_proxy import BackedProxy
from dualproxy.bounding.certificates import Bounded, certificate_file
from dualproxy.bounding.gaps import proven_gap
from dualproxy.bounding.proxies import ProxyLike, case_of, open_proxy
from dualproxy.bounding.sources import proxy_bounds
from dualproxy.errors import InputError, InputWarning
from dualproxy.files.opening import CaseLike
from dualproxy.files.output.results import Result, gathered, span
from dualproxy.files.output.writing import results_writer
from dualproxy.files.study import Batch, CostsLike, LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.proxies.bank.bank import Bank
from dualproxy.running.outputs import Outputs
from dualproxy.running.pieces import Pace, pace_without_solves, piece_by_piece


class _Fields(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]
    bound: Floats
    cost: Floats | None = None
    gap: Floats | None = None
    cost_below_bound: Flags | None = None
    solved: Flags | None = None


class Bounds(Result, _Fields):
    """What `bound` returns, with an entry for each instance.

    Attributes:
        instance: each instance's name.
        status: `bounded`, which does not mean feasible, or `infeasible`.
        bound: the proven lower bound on the optimal cost, in $/h; +inf if infeasible.
        cost: with `costs`: yours, in $/h.
        gap: with `costs`: your dispatch is at most this many percent of its cost from optimal.
        cost_below_bound: with `costs`: whether the bound proves your dispatch infeasible.
        solved: with `max_gap`: whether the instance was solved.
    """

    def _facts(self) -> list[str]:
        return [*super()._facts(), *span("bound", self.bound)]


@gathered
def bound(
    proxy: ProxyLike,
    loads: LoadsLike | None = None,
    *,
    costs: CostsLike | None = None,
    max_gap: float | None = None,
    tolerance: float | None = None,
    save_bank: str | Path | None = None,
    certificates: str | Path | None = None,
    case: CaseLike | None = None,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    output: str | Path | None = None,
) -> Iterator[Bounds]:
    """Prove a lower bound on each instance's AC cost, in $/h, with a proxy.

    Args:
        proxy: what `fit` or `load_proxy` gave, or a proxy's file.
        loads: a table, frame, dataset or pair `(pd, qd)` in MW and MVAr. By default the nominal.
        costs: what your own feasible dispatches cost, in $/h: a table `instance,cost`, a Series,
            or one number for each instance. Adds the gaps.
        max_gap: instances whose gap is above this many percent are solved.
        tolerance: another name for `max_gap`.
        save_bank: where to write the bank with those solves added.
        certificates: a Parquet file to write the duals to, for `verify`.
        case: the grid that the proxy must have been made for.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: a table `instance,element,id` of what is out, or `"n-1"` for each in turn.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        output: a CSV or Parquet file for the table, or "-" to print it.
    """
    if max_gap is not None and tolerance is not None:
        raise InputError("max_gap and tolerance are one option; give only one of them")
    max_gap = tolerance if max_gap is None else max_gap
    inputs = case, loads, costs, outages, generators
    Outputs(output, certificates=certificates).check((*inputs, proxy))
    Outputs(proxy=save_bank).check((*inputs, output, certificates))  # a bank may grow in place
    model = open_proxy(proxy)
    grid = case_of(model, proxy, case, needs_rows=outages is not None or generators is not None)
    if max_gap is not None and (costs is None or not max_gap >= 0):
        raise InputError("a tolerance is a gap in percent, at least 0, and needs costs")
    if save_bank is not None and (max_gap is None or not isinstance(model, Bank)):
        raise InputError("saving a bank needs a tolerance, and a proxy of the method `bank`")
    study = open_study(
        grid, loads, loads_by=loads_by, outages=outages, generators=generators, decimal=decimal
    )
    if max_gap is not None:
        study.check()
    all_costs = None if costs is None else study.costs(costs)
    prover = None if max_gap is None else BackedProxy(model, max_gap, save_bank is not None)

    done = impossible = 0
    with_proofs = certificates is not None

    def bounds_of(piece: Batch) -> tuple[Bounded, Flags | None]:
        if prover is None or all_costs is None:
            return proxy_bounds(model, piece.instances, with_proofs), None
        own_costs = all_costs[done : done + len(piece.instances)]
        return prover.prove(piece.instances, own_costs, with_proofs)

    pace = Pace(len(study), threads=1, is_slow=False)
    if with_proofs:
        pace = pace_without_solves(grid.network, len(study), 1, is_slow=False, has_proofs=True)
    with ExitStack() as stack:
        write = stack.enter_context(results_writer(output))
        export = stack.enter_context(certificate_file(certificates, model.relaxation))
        for (instances, _), (bounded, solved) in piece_by_piece("bound", study, pace, bounds_of):
            cost = None if all_costs is None else all_costs[done : done + len(instances)]
            result = _result(instances.instance, bounded.bound, cost, solved)
            impossible += 0 if cost is None else int((cost < result.bound).sum())
            done += len(instances)
            write(result.columns())
            export(instances, bounded)
            yield result
        if prover and save_bank is not None and isinstance(model, Bank):
            model.extended(prover.findings).save(save_bank)
    if impossible:
        cause = (
            f"{impossible} of {done} costs are below their bound: those dispatches are infeasible"
        )
        warnings.warn(cause, InputWarning, stacklevel=2)


def _result(
    names: NDArray[Any], bounds: Floats, cost: Floats | None, solved: Flags | None
) -> Bounds:
    status = np.where(np.isposinf(bounds), "infeasible", "bounded")
    if cost is None:
        return Bounds(names, status, bounds)
    return Bounds(names, status, bounds, cost, proven_gap(cost, bounds), cost < bounds, solved)
