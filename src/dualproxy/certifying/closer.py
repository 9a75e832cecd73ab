"""`--max-gap`, for each instance of a piece whose gap is not yet proven."""

import logging
import math
import threading
from contextlib import closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from dualproxy import clock, display
from dualproxy.ac.check import Texts
from dualproxy.ac.vectors import no_dispatches
from dualproxy.certifying.certificates import Bounded
from dualproxy.certifying.gaps import proven_gap
from dualproxy.exact.models import certificate_fields
from dualproxy.files.stored.parquet import VECTOR
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.network import Network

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


@dataclass(frozen=True, eq=False)
class Closer:
    network: Network
    max_gap: float  # percent
    seconds: float  # for each instance
    threads: int  # for each instance
    first_step: str  # what gave the bounds so far
    stop: threading.Event = field(default_factory=threading.Event)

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
            if self.stop.is_set() or spent >= self.seconds:
                break
            last = self._last_progress(instances[row : row + 1], cost[row], bounds[row], spent)
            if last.step:
                bounds[row], step[row] = last.bound, last.step
                if proofs and (proof := last.proof()):
                    proofs[row] = {"relaxation": proof[0], **proof[1]}
            if last.best_point is not None and _is_cheaper(last.best_cost, cost[row]):
                here = np.arange(count) == row
                best = best.overwritten(here, last.best_point.at(here))
                best_cost[row] = last.best_cost
        return Closed(first._replace(bound=bounds, proofs=proofs), step, best, best_cost)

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
                if self.stop.is_set():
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
