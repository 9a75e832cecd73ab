"""Fills a bank: chooses instances, solves them, and keeps its progress."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dualproxy import clock
from dualproxy.errors import InputError
from dualproxy.files.checkpoints import only_progress_at_stake
from dualproxy.grid.arrays import Floats, digest
from dualproxy.grid.instances import OUTAGES, Instances
from dualproxy.grid.loads import Loads
from dualproxy.parallel import in_order
from dualproxy.progress import progress_bar
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.bank.explorer import Explorer, pool_size
from dualproxy.proxies.bank.findings import (
    NOTHING,
    PLANE,
    Finding,
    duals_of,
    finding_of,
    from_arrays,
    to_arrays,
)
from dualproxy.proxies.bank.spread import Spread, outage_groups
from dualproxy.proxies.settings import SOLVES_AN_OUTAGE, solves_by_size
from dualproxy.proxies.storage import Stored, read_stored
from dualproxy.relaxations.interface import Relaxation
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.kinds import kind_named, kind_of

# The completion makes any dual valid, and this is already far below a bank's gap.
_TOLERANCE = 1e-7
# Solves take turns. At an infeasible load, the first penalty gives a ray that touches the edge of
# feasibility and the second a steep plane just inside it. At other loads neither matters.
_STEEP, _MILD = 1e6, 5e2
_CHECKPOINT_SECONDS = 30
# With fewer SDP solves than this, the explorer would spend too many on the extremes.
_FEWEST_TO_EXPLORE = 16
# Outages get solves of their own if this many instances of a pool have them, and for as long as
# that makes the bank at most so many times as large.
_COMMON, _GROWTH_FOR_OUTAGES = 4 * SOLVES_AN_OUTAGE, 16


def default_solves(relaxation: str, buses: int, pool: Instances) -> int:
    has_other_data = bool(set(pool.changes) - set(OUTAGES))
    return solves_by_size(
        kind_named(relaxation).is_quick, buses, len(outage_groups(pool)), has_other_data
    )


def without_rare_outages(
    relaxation: str, buses: int, pool: Instances, solves: int | None = None
) -> Instances:
    """The pool with only the outages that are worth solves of their own. Others' loads stay.

    `solves` is the size of the bank, where the user has chosen it.
    """
    groups = sorted(outage_groups(pool), key=len, reverse=True)
    solves = solves or solves_by_size(is_quick=False, buses=buses)
    if kind_named(relaxation).is_quick or SOLVES_AN_OUTAGE * len(groups) <= solves:
        return pool
    is_common = np.zeros((len(pool), 1), bool)
    for rows in groups[: _GROWTH_FOR_OUTAGES * solves // SOLVES_AN_OUTAGE]:
        is_common[rows] = len(rows) >= _COMMON
    changes = {name: values for name, values in pool.changes.items() if name not in OUTAGES}
    for name in OUTAGES:
        if name in pool.changes and (is_out := pool.changes[name] & is_common).any():
            changes[name] = is_out
    return replace(pool, changes=changes)


class BankFit:
    """Up to `count` solves of a pool. It goes on from `checkpoint` if that is this job's."""

    def __init__(
        self,
        relaxation: Relaxation,
        pool: Loads,
        count: int,
        checkpoint: Path | None = None,
        *,
        time_limit: float | None = None,
        tolerance: float = _TOLERANCE,
        planes_only: bool = False,
    ) -> None:
        """With `planes_only`, an infeasible load gives a steep plane, and never a ray."""
        self.relaxation, self._pool, self._count = relaxation, Instances.of(pool), count
        self._checkpoint, self._planes_only = checkpoint, planes_only
        self._options = SolverOptions(time_limit=time_limit, tolerance=tolerance)
        self.findings: list[Finding] = []
        self.seconds = 0.0  # over all attempts
        self._rows: list[int] = []
        is_few = not kind_of(relaxation).is_quick and count < _FEWEST_TO_EXPLORE
        self._chooser = (
            Spread(self._pool, count)
            if self._pool.changes or is_few
            else Explorer(relaxation, pool)
        )
        self._job = {
            "pool": digest({"pd": pool.pd, "qd": pool.qd, **self._pool.changes}),
            "network": relaxation.network.fingerprint,
            "layout": [relaxation.layout.options, digest(relaxation.layout.arrays)],
            "count": count,
            "options": [tolerance, planes_only],
        }
        self._resume()

    def run(self, threads: int = 1, seconds: float = math.inf, label: str = "bank") -> None:
        """Starts no solve after `seconds`. If it is interrupted, `bank` has all solves so far."""
        began = clock.now()
        solvers = [
            InstanceSolver(self.relaxation, self._options._replace(shedding_penalty=penalty))
            for penalty in ([_MILD] if self._planes_only else [_STEEP, _MILD])
        ]

        threads = solvers[0].most_threads(threads)

        def turns() -> Iterator[tuple[int, int]]:
            for turn in range(len(self.findings), self._count):
                is_late = turn > 0 and clock.now() - began > seconds
                if is_late or (row := self._chooser.choose(turn)) is None:
                    return
                yield turn, row

        def solve(turn_and_row: tuple[int, int]) -> tuple[int, Finding]:
            turn, row = turn_and_row
            solved = solvers[turn % len(solvers)].solve(self._pool, row)
            dual = solved.outcome.dual
            if self._planes_only and dual is not None and solved.bound < math.inf:
                return row, Finding(PLANE, dual, ())
            return row, finding_of(solved, self._pool, row)

        earlier, saved_at = self.seconds, began
        results = in_order(solve, turns(), threads, ahead=threads + 1)
        total = min(self._count, len(self._pool))
        try:
            for row, finding in progress_bar(label, total, results, len(self._rows)):
                self._record(row, finding)
                self.seconds = earlier + clock.now() - began
                if clock.now() - saved_at > _CHECKPOINT_SECONDS:
                    saved_at = clock.now()
                    self._save_progress()
        except (KeyboardInterrupt, SystemExit):
            self._save_progress()
            raise

    @property
    def has_found_anything(self) -> bool:
        return any(finding.kind != NOTHING for finding in self.findings)

    def bank(self, blend: int) -> Bank:
        if not self.has_found_anything:
            raise InputError("every solve failed, so there is nothing to put in a bank")
        provenance: dict[str, Any] = {"seconds": self.seconds, "blend": blend}
        if "solver" in kind_of(self.relaxation).options:
            provenance |= {"solver": self._options.name, "tolerance": self._options.tolerance}
        return Bank(self.relaxation, self.findings, provenance)

    def _record(self, row: int, finding: Finding) -> None:
        self._rows.append(row)
        self.findings.append(finding)
        self._chooser.record(row, finding)

    def _resume(self) -> None:
        if not (self._checkpoint and self._checkpoint.exists()):
            return
        saved = read_stored(self._checkpoint)
        if saved.provenance["job"] == self._job:
            self.seconds = saved.provenance["seconds"]
            for row, finding in zip(saved.arrays["rows"], from_arrays(saved.arrays), strict=True):
                self._record(int(row), finding)

    def _save_progress(self) -> None:
        if self._checkpoint and self.findings:
            arrays = to_arrays(self.findings) | {"rows": np.array(self._rows[: len(self.findings)])}
            progress = {"job": self._job, "seconds": self.seconds}
            with only_progress_at_stake(self._checkpoint):
                Stored("checkpoint", self.relaxation, arrays, progress).save(self._checkpoint)


def starting_duals(
    relaxation: Relaxation, pool: Loads, count: int, tolerance: float, checkpoint: Path | None
) -> tuple[Floats, int, float]:
    """Duals of the intact grid for a neural proxy to start from, the solves made, and seconds."""
    loads = Instances.of(pool[: pool_size(relaxation.network)]).loads
    fit = BankFit(relaxation, loads, count, checkpoint, tolerance=tolerance, planes_only=True)
    fit.run(label="start")
    duals = duals_of(fit.findings, PLANE, relaxation.dual_length)
    return duals, len(fit.findings), fit.seconds
