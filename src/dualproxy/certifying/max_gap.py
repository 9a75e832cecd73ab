"""`--max-gap`, for each instance of a piece whose gap is not yet proven."""

import logging
import math
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from dualproxy import clock, display
from dualproxy.ac.check import Texts
from dualproxy.ac.vectors import no_dispatches
from dualproxy.bounding.certificates import Bounded, Proof
from dualproxy.bounding.gaps import proven_gap
from dualproxy.bounding.sources import BoundSource
from dualproxy.exact.models import certificate_fields
from dualproxy.files.stored.parquet import VECTOR
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.running.runner import Run

if TYPE_CHECKING:
    from dualproxy.closing.progress import Progress

# A row whose bound came from here names its own relaxation.
CERTIFICATE_COLUMNS = {
    "relaxation": pa.string(),
    **dict.fromkeys((*certificate_fields("sdp"), *certificate_fields("chain")), VECTOR),
}
_SECONDS_BETWEEN_LINES = 3.0
_SAME_COST = 1e-8  # relative
_log = logging.getLogger(__name__)


class Closed(NamedTuple):
    """An entry for each instance."""

    bounded: Bounded
    step: Texts  # the kind of step that gave the bound
    best: Dispatches  # the cheapest dispatch found, if it beats the instance's own
    best_cost: Floats


class Gain(NamedTuple):
    """What the work on one instance found; see `Progress`."""

    bound: float
    step: str
    proof: Proof | None
    best_cost: float | None
    best_point: Dispatches | None


class Closer:
    """From its making on, the first Ctrl-C only ends the closing of gaps.

    Args:
        run: which keeps each instance's work.
        source: of the bounds so far.
        max_gap: in percent.
        minutes: for each instance; None for no limit.
        threads: for each instance.
    """

    def __init__(
        self, run: Run, source: BoundSource, max_gap: float, minutes: float | None, threads: int
    ) -> None:
        self.network, self.max_gap, self.threads, self._run = run.network, max_gap, threads, run
        self.seconds = 60 * (minutes or math.inf)
        self.first_step = source.relaxation.name if source.solves else "proxy"
        run.finish_on_interrupt()

    def closed(
        self,
        instances: Instances,
        first: Bounded,
        cost: Floats,
        wanted: Flags,
        spent: float,
    ) -> Closed:
        """`cost` is NaN where there is no dispatch. Each instance has had `spent` seconds."""
        count = len(instances)
        bounds, proofs = first.bound.copy(), list(first.proofs)
        step, best_cost = np.full(count, self.first_step, object), np.full(count, np.nan)
        best = no_dispatches(self.network, count)
        is_open = wanted & (bounds < np.inf) & ~(proven_gap(cost, bounds) <= self.max_gap)
        for row in np.flatnonzero(is_open):
            instance, known = instances[row : row + 1], (float(cost[row]), float(bounds[row]))
            work = partial(self._gain, instance, *known, spent, with_proof=bool(proofs))
            last = self._run.kept(f"closing {known}", instance, work, can_stop=True)
            if last.step:
                bounds[row], step[row] = last.bound, last.step
                if last.proof:
                    proofs[row] = last.proof
            if last.best_point is not None and _is_cheaper(last.best_cost, cost[row]):
                here = np.arange(count) == row
                best = best.overwritten(here, last.best_point.at(here))
                best_cost[row] = last.best_cost
        return Closed(first._replace(bound=bounds, proofs=proofs), step, best, best_cost)

    def _gain(
        self, instance: Instances, cost: float, bound: float, spent: float, with_proof: bool
    ) -> Gain:
        if self._run.stop.is_set() or spent >= self.seconds:
            return Gain(bound, "", None, None, None)
        last = self._last_progress(instance, cost, bound, spent)
        named = last.proof() if with_proof else None
        proof = named and {"relaxation": named[0], **named[1]}
        return Gain(last.bound, last.step, proof, last.best_cost, last.best_point)

    def _last_progress(
        self, instance: Instances, cost: float, bound: float, spent: float
    ) -> "Progress":
        from dualproxy.closing.gap import close_gap

        began = said_at = clock.now()
        name, said = display.printable(instance.instance[0]), ""
        work = close_gap(
            changed_network(self.network, instance.changes_at(0)),
            instance.pd[0],
            instance.qd[0],
            None if math.isnan(cost) else float(cost),
            max_gap=self.max_gap,
            seconds=self.seconds - spent,
            threads=self.threads,
            bound=float(bound),
        )
        with closing(work):  # type: ignore[type-var]
            for progress in work:
                if self._run.stop.is_set():
                    break
                news, now = _news(cost, progress), clock.now()
                if news != said and now - said_at > _SECONDS_BETWEEN_LINES:
                    _log.info(f"Instance {name}, after {spent + now - began:.0f} s: {news}.")
                    said, said_at = news, now
        return progress


def _is_cheaper(found: float | None, own: float) -> bool:
    """Than a dispatch of this cost, or than none. The same optimum, found again, is not."""
    return found is not None and not found >= own - _SAME_COST * abs(own)


def _news(cost: float, progress: "Progress") -> str:
    is_beaten = _is_cheaper(progress.best_cost, cost)
    if math.isnan(cost) and not is_beaten:
        return f"no dispatch yet, and a bound of {display.lower_bound(progress.bound, ',')} $/h"
    gap = proven_gap(progress.best_cost if is_beaten else cost, progress.bound)
    whose = " for the best dispatch found" if is_beaten else ""
    return f"a gap of {display.percent(float(gap))}{whose}"
