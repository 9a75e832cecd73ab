"""`dualproxy certify`."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from dualproxy.ac.check import DEFAULT_TOLERANCE, Checks, check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.power_flow import complete, not_converged
from dualproxy.commands.batches import SLOW_BATCH, in_pieces, joined
from dualproxy.commands.bound import proven_gap
from dualproxy.commands.bound_sources import BoundSource, cheapest_source, from_proxy
from dualproxy.commands.certificates import certificate_file
from dualproxy.commands.dispatch import OperatingPoints, as_table, operating_points
from dualproxy.commands.inputs import (
    DispatchLike,
    LoadsLike,
    TableLike,
    dispatch_stream,
    load_stream,
)
from dualproxy.commands.options import given, open_case
from dualproxy.commands.proxies import ProxyLike, open_proxy, require_same_network
from dualproxy.errors import InputError
from dualproxy.files.opening import CaseLike
from dualproxy.files.output.writing import results_writer
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.relaxations.choosing import name_of, require_known
from dualproxy.relaxations.interface import Name
from dualproxy.report.certification import Summary

NO_POWER_FLOW = "the power flow does not converge"


class Certification(NamedTuple):
    instance: NDArray[Any]
    # feasible or violated, of the dispatch; infeasible, proved of the instance; or unsolved, if no
    # dispatch was given or found
    status: NDArray[np.str_]
    violation: Floats  # the largest, per unit or in radians
    worst: NDArray[Any]  # its element and limit
    cost: Floats  # $/h
    bound: Floats  # proven, in $/h; +inf if infeasible
    gap: Floats  # at most this many percent of its cost from optimal; NaN unless feasible
    repaired: Flags | None = None  # with `repair`: the row is of a dispatch that was moved


def certify(
    case: CaseLike,
    dispatch: DispatchLike | OperatingPoints | None = None,
    loads: LoadsLike | None = None,
    *,
    proxy: ProxyLike | None = None,
    relaxation: Name | None = None,
    repair: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    save_dispatch: str | Path | None = None,
    certificates: str | Path | None = None,
    report: str | Path | None = None,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Certification:
    """Check each dispatch against the AC equations and limits, and prove how near optimal it is.

    Args:
        case: the grid; see `read_case`.
        dispatch: a table or frame, or a mapping of arrays or tensors with a row for each instance:
            `pg` (MW) and `vm` (per unit), which a power flow completes, or also `qg` (MVAr) and
            `va` (degrees). By default a dataset's own solutions, or else those that Ipopt finds.
        loads: a table, frame or pair `(pd, qd)` in MW and MVAr. By default the dispatch's own `pd`
            and `qd`, or else the case's.
        proxy: where the bounds come from. In a loop, give the object that `load_proxy` made.
            Without one, each instance is solved, or a bank is fitted if that is cheaper.
        relaxation: without a proxy: `soc`, `sdp` (the default) or `sdp-tight`.
        repair: move each violated dispatch to the nearest feasible one found, and certify that.
        tolerance: the largest violation that counts as feasible, per unit or in radians.
        save_dispatch: a CSV or Parquet file for the whole operating points that were certified.
        certificates: a Parquet file to write the duals to, for `verify`.
        report: an HTML file for a page with plots.
        outages: a table `instance,element,id` of branches and generators that are out.
        generators: a table `instance,gen` with other limits (MW, MVAr) or cost coefficients.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
    """
    tables = given(outages=outages, generators=generators, decimal=decimal)
    job = Certifier(case, dispatch, loads, tables, proxy, relaxation, repair, tolerance)
    return joined(job.batches(save_dispatch, certificates, report))


@dataclass
class Certifier:
    """`certify`, in batches, with memory that does not grow with their number."""

    case: CaseLike
    dispatch: DispatchLike | OperatingPoints | None
    loads: LoadsLike | None
    tables: dict[str, Any]  # outages, generators and decimal
    proxy: ProxyLike | None
    relaxation: Name | None
    repair: bool
    tolerance: float
    say: Callable[[str], None] = lambda _: None

    def __post_init__(self) -> None:
        if not 0 <= self.tolerance < np.inf:
            raise InputError(f"the tolerance must be a number of at least 0, not {self.tolerance}")
        require_known(self.relaxation or "sdp")
        self.network, dataset = open_case(self.case)
        self.summary, self.repaired = Summary(), 0
        if isinstance(self.dispatch, OperatingPoints):
            self.dispatch = given(**self.dispatch._asdict() | {"status": None, "cost": None})
        if self.loads is None and dataset is not None:
            if self.dispatch is None:
                self.dispatch = dataset
            else:
                self.loads = dataset

    def batches(
        self,
        save_dispatch: str | Path | None,
        certificates: str | Path | None,
        report: str | Path | None,
    ) -> Iterator[Certification]:
        count, stream = self._stream()
        source = self._bound_source(count)
        self.say(f"bounds from {source.description}")
        is_slow = source.is_slow or self.repair
        with ExitStack() as stack:
            export = stack.enter_context(certificate_file(certificates, source.relaxation))
            save = save_dispatch and stack.enter_context(results_writer(Path(save_dispatch)))
            progress = stack.enter_context(tqdm(total=count, desc="certify", disable=None, delay=2))
            for instances, dispatches in stream:
                size = SLOW_BATCH if is_slow or dispatches is None else len(instances)
                for rows in in_pieces(len(instances), size):
                    batch = instances[rows]
                    bounds = source.bounds(batch, export)
                    result, points = self._certified(batch, dispatches and dispatches[rows], bounds)
                    if save:
                        saved = operating_points(batch, points, result.status, result.cost)
                        save(as_table(self.network, saved))
                    yield result
                    progress.update(len(batch))
            if report:
                self._write_report(Path(report), source)

    def _stream(self) -> tuple[int, Iterator[tuple[Instances, Dispatches | None]]]:
        if self.dispatch is None:
            names, batches = load_stream(self.loads, self.network, True, **self.tables)
            return len(names), ((batch, None) for batch in batches)
        names, pairs = dispatch_stream(self.dispatch, self.network, self.loads, **self.tables)
        return len(names), pairs

    def _bound_source(self, count: int) -> BoundSource:
        if self.proxy is None:
            batches = (instances for instances, _ in self._stream()[1])
            return cheapest_source(self.network, self.relaxation or "sdp", count, batches, self.say)
        proxy = open_proxy(self.proxy)
        require_same_network(proxy, self.proxy, self.network, self.case)
        if self.relaxation not in (None, own := name_of(proxy.relaxation)):
            raise InputError(f"the proxy has its own relaxation, {own}, and not {self.relaxation}")
        return from_proxy(proxy)

    @cached_property
    def _solver(self) -> LocalSolver:
        return LocalSolver(self.network)

    def _certified(
        self, batch: Instances, dispatches: Dispatches | None, bounds: Floats
    ) -> tuple[Certification, Dispatches]:
        """The verdicts, and the whole points that they are of."""
        is_infeasible = np.isposinf(bounds)
        if dispatches is None:
            points = self._solver.optimise(batch[~is_infeasible]).at(~is_infeasible)
            checks = check(self.network, batch, points, self.tolerance)
        else:
            points, checks = self._checked(batch, dispatches)
        was_repaired = np.zeros(len(batch), bool) if self.repair else None
        if self.repair and dispatches is not None:
            is_violated = ~(checks.feasible | is_infeasible | points.is_missing)
            moved = self._solver.repair(batch[is_violated], dispatches[is_violated]).at(is_violated)
            after = check(self.network, batch, moved, self.tolerance)
            was_repaired = after.feasible
            both = zip(after, checks, strict=True)
            checks = Checks(*(np.where(was_repaired, new, old) for new, old in both))
            points = points.overwritten(was_repaired, moved)
            self.repaired += int(was_repaired.sum())

        status = np.select(
            [is_infeasible, checks.feasible, points.is_missing],
            ["infeasible", "feasible", "unsolved"],
            "violated",
        )
        gap = np.where(status == "feasible", proven_gap(checks.cost, bounds), np.nan)
        verdict = batch.instance, status, checks.violation, checks.worst
        self.summary.add(*verdict, checks.limit, checks.cost, bounds, gap)
        return Certification(*verdict, checks.cost, bounds, gap, was_repaired), points

    def _checked(self, batch: Instances, dispatches: Dispatches) -> tuple[Dispatches, Checks]:
        if dispatches.is_whole:
            return dispatches, check(self.network, batch, dispatches, self.tolerance)
        points = complete(self.network, batch, dispatches)
        checks, diverged = check(self.network, batch, points, self.tolerance), not_converged(points)
        checks.worst[diverged] = checks.limit[diverged] = NO_POWER_FLOW
        return points, checks

    def _write_report(self, path: Path, source: BoundSource) -> None:
        from dualproxy.report.certification_page import write_page

        facts = {
            "Case": str(self.case) if isinstance(self.case, str | Path) else "given from Python",
            "Tolerance": f"{self.tolerance:g} per unit",
            "Bounds from": source.description,
        }
        if self.repair:
            facts["Repaired"] = str(self.repaired)
        write_page(path, self.summary, facts)
