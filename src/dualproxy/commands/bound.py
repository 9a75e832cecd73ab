"""`dualproxy bound`."""

import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from dualproxy.commands.batches import joined
from dualproxy.commands.certificates import Export, certificate_file
from dualproxy.commands.inputs import LoadsLike, TableLike, costs_for, load_stream
from dualproxy.commands.options import given
from dualproxy.commands.proxies import ProxyLike, network_of, open_proxy
from dualproxy.errors import InputError, InputWarning
from dualproxy.files.opening import CaseLike
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.instances import Instances
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.bank.findings import Finding, finding_of
from dualproxy.proxies.interface import Proxy
from dualproxy.solvers.instances import InstanceSolver, SolverOptions


class Bounds(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]  # bounded or infeasible
    bound: Floats  # proven, in $/h; +inf if infeasible
    # With costs:
    cost: Floats | None = None
    gap: Floats | None = None  # the dispatch is at most this many percent of its cost from optimal
    cost_below_bound: Flags | None = None  # proves the dispatch infeasible
    # With a tolerance:
    solved: Flags | None = None


def bound(
    proxy: ProxyLike,
    loads: LoadsLike | None = None,
    *,
    costs: ArrayLike | TableLike | None = None,
    tolerance: float | None = None,
    save_bank: str | Path | None = None,
    certificates: str | Path | None = None,
    case: CaseLike | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Bounds:
    """Prove a lower bound on each instance's AC cost, in $/h, with a proxy.

    Args:
        proxy: what `fit` or `load_proxy` gave, or a proxy's file.
        loads: a table, frame, dataset or pair `(pd, qd)` in MW and MVAr. By default the nominal.
        costs: what your own feasible dispatches cost, in $/h: a table `instance,cost`, a Series,
            or one number for each instance. Adds the gaps.
        tolerance: instances whose gap is above this many percent are solved.
        save_bank: where to write the bank with those solves added.
        certificates: a Parquet file to write the duals to, for `verify`.
        case: the grid that the proxy must have been made for.
        outages: a table `instance,element,id` of branches and generators that are out.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
    """
    options = costs, tolerance, save_bank, certificates, case, outages, generators, decimal
    return joined(bound_batches(proxy, loads, *options))


def bound_batches(
    source: ProxyLike,
    loads: LoadsLike | None,
    costs: ArrayLike | TableLike | None,
    tolerance: float | None,
    save_bank: str | Path | None,
    certificates: str | Path | None,
    case: CaseLike | None,
    outages: TableLike | None,
    generators: TableLike | None,
    decimal: str | None,
) -> Iterator[Bounds]:
    """`bound`, in batches, with memory that does not grow with the loads' size."""
    proxy, tables = open_proxy(source), given(outages=outages, generators=generators)
    network = network_of(proxy, source, case, needs_rows=bool(tables))
    if tolerance is not None and (costs is None or not tolerance >= 0):
        raise InputError("a tolerance is a gap in percent, at least 0, and needs costs")
    if save_bank is not None and (tolerance is None or not isinstance(proxy, Bank)):
        raise InputError("saving a bank needs a tolerance, and a proxy of the method `bank`")
    names, batches = load_stream(loads, network, tolerance is not None, decimal=decimal, **tables)
    all_costs = None if costs is None else costs_for(costs, names, decimal=decimal)
    prover = Prover(proxy, tolerance, keep_findings=save_bank is not None)

    done = impossible = 0
    progress = tqdm(total=len(names), desc="bound", disable=None, delay=2)
    with certificate_file(certificates, proxy.relaxation) as export, progress:
        for batch in batches:
            cost = None if all_costs is None else all_costs[done : done + len(batch)]
            bounds, solved = prover.prove(batch, cost, export)
            status = np.where(np.isposinf(bounds), "infeasible", "bounded")
            result = Bounds(batch.instance, status, bounds)
            if cost is not None:
                impossible += int((cost < bounds).sum())
                gap = proven_gap(cost, bounds)
                result = result._replace(cost=cost, gap=gap, cost_below_bound=cost < bounds)
            yield result if tolerance is None else result._replace(solved=solved)
            done += len(batch)
            progress.update(len(batch))
    if save_bank is not None and isinstance(proxy, Bank):
        proxy.extended(prover.findings).save(save_bank)
    if impossible:
        message = (
            f"{impossible} of {done} costs are below their bound: those dispatches are infeasible"
        )
        warnings.warn(message, InputWarning, stacklevel=2)


class Prover:
    """The proxy, backed by the solver where the proxy's bound is too weak."""

    def __init__(
        self, proxy: Proxy, tolerance: float | None = None, keep_findings: bool = False
    ) -> None:
        self._proxy, self._tolerance, self._keep_findings = proxy, tolerance, keep_findings
        self._solver = InstanceSolver(proxy.relaxation, SolverOptions())
        self.findings: list[Finding] = []

    def prove(
        self, batch: Instances, costs: Floats | None, export: Export | None
    ) -> tuple[Floats, Flags]:
        """Each instance's bound, and whether it was solved."""
        proxy, was_solved = self._proxy, np.zeros(len(batch), bool)
        if export is None and self._tolerance is None:
            return proxy.bound(batch), was_solved
        bounds = np.empty(len(batch))
        proofs = proxy.certify(batch) if export else zip(proxy.bound(batch), itertools.repeat(None))
        for row, (value, dual) in enumerate(proofs):
            if self._is_too_weak(value, None if costs is None else costs[row]):
                solved, was_solved[row] = self._solver.solve(batch, row), True
                if self._keep_findings:
                    self.findings.append(finding_of(solved, batch, row))
                if solved.bound > value:
                    value, dual = solved.bound, solved.certificate() if export else None
            bounds[row] = value
            if export:
                export(batch, row, value, dual)
        return bounds, was_solved

    def _is_too_weak(self, bound: float, cost: float | None) -> bool:
        if self._tolerance is None or cost is None:
            return False
        return bool(proven_gap(cost, bound) > self._tolerance)


def proven_gap(cost: Any, bounds: Any) -> Any:
    """In percent of the cost, and rounded up so that it stays proven."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = np.where(cost == bounds, 0.0, 100 * (cost - bounds) / np.abs(cost))
    return np.where(gap > 0, gap * (1 + 2.0**-50), gap)
