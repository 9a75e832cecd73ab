"""One run of `dispatch`: by Ipopt alone, or from a proxy's starts and with proven gaps."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from dualproxy import display
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.bounding.gaps import proven_gap
from dualproxy.bounding.sources import BoundSource
from dualproxy.certifying.findings import RECORDS, Certifier, Findings, Request, pace_for
from dualproxy.certifying.operating_points import OperatingPoints, operating_points
from dualproxy.certifying.points import IPOPT, QUICK
from dualproxy.files.output.writing import PRINTED
from dualproxy.files.study import Batch, Study
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.running.pieces import pace_of_solves
from dualproxy.running.runner import Run, Runner

_log = logging.getLogger(__name__)


def local_optima(
    runner: Runner, study: Study, with_prices: bool, time_limit: float | None
) -> Iterator[OperatingPoints]:
    """Piece by piece. `time_limit` is in seconds for each instance."""
    network = study.case.network
    pace = pace_of_solves(network, len(study), runner.cores)
    with runner.over(study, [Dispatches], time_limit=time_limit) as run:
        processes = run.processes(pace, time_limit)

        def optimise(piece: Batch) -> tuple[Dispatches, Floats]:
            optima = processes.run(LocalSolver.optimise_with_prices, piece.instances)
            return optima.dispatches, optima.prices.active / network.base_mva

        def results() -> Iterator[OperatingPoints]:
            for (instances, _), (found, lmp) in run.pieces(pace, optimise):
                checks = check(network, instances, found)
                status = np.where(checks.feasible, "optimal", "failed")
                points = operating_points(network, instances, found, status, checks.cost)
                yield points._with(lmp=lmp if with_prices else None)

        yield from _written(run, results())


def with_gaps(
    runner: Runner, study: Study, source: BoundSource, request: Request
) -> Iterator[OperatingPoints]:
    """Piece by piece. `source` is of a proxy."""
    steps, gaps = Counter[str](), _Gaps()
    with runner.over(study, RECORDS, **asdict(request), bounds=source.identity) as run:
        pace = pace_for(run, None, request, source)
        pieces = run.pieces(pace, Certifier(run, pace, request, source))
        results = (_result(run.network, piece.instances, found) for piece, found in pieces)
        for result in _written(run, results):
            assert result.step is not None
            assert result.gap is not None
            steps.update(result.step.tolist())
            gaps.add(result.gap, request.max_gap)
            yield result
    listed = ", ".join(f"{step} ({count:,})" for step, count in steps.most_common())
    _log.info(f"The last step that each instance needed: {listed}.")
    for sentence in gaps.sentences(request.max_gap):
        _log.info(sentence)


def _written(run: Run, results: Iterator[OperatingPoints]) -> Iterator[OperatingPoints]:
    table = run.outputs.table
    write = run.writer(table)
    for points in results:
        if table:  # a wide table's columns take long to name
            write(points.brief_columns() if table == PRINTED else points.columns())
        yield points


def _result(network: Network, instances: Instances, found: Findings) -> OperatingPoints:
    assert found.points is not None
    bound, cost, is_feasible = found.bounded.bound, found.checks.cost, found.checks.feasible
    status = np.select(
        [np.isposinf(bound), ~is_feasible, found.way == IPOPT],
        ["infeasible", "failed", "optimal"],
        "feasible",
    )
    step = np.where(found.has_tried_ipopt, IPOPT, QUICK).astype(object)
    if found.closed:
        step = np.where(found.closed.step == "proxy", step, found.closed.step)
    gap = np.where(is_feasible, proven_gap(cost, bound), np.nan)
    points = operating_points(network, instances, found.points, status, cost)
    return points._with(bound=bound, gap=gap, step=step)


class _Gaps:
    def __init__(self) -> None:
        self._count, self._total, self._worst, self._too_wide = 0, 0.0, -np.inf, 0

    def add(self, gaps: Floats, max_gap: float | None) -> None:
        known = gaps[~np.isnan(gaps)]
        self._count, self._total = self._count + len(known), self._total + known.sum()
        self._worst = known.max(initial=self._worst)
        self._too_wide += 0 if max_gap is None else int((known > max_gap).sum())

    def sentences(self, max_gap: float | None) -> Iterator[str]:
        if self._count:
            mean, worst = map(display.percent, (self._total / self._count, self._worst))
            yield f"Gap to the proven bound: mean {mean}, worst {worst}."
        if self._too_wide:
            yield f"Still above {max_gap:g}%: {display.counted(self._too_wide, 'gap')}."
