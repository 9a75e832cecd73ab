"""Closes one instance's gap, and reports on the way."""

import math
from collections.abc import Iterator
from concurrent.futures import wait

from dualproxy import clock
from dualproxy.closing.progress import Progress
from dualproxy.closing.search import Workers
from dualproxy.closing.steps import ClosingSteps
from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.parallel import thread_pool

# The most seconds between two reports.
_HEARTBEAT = 1.0


def close_gap(
    network: Network,
    pd: Floats,
    qd: Floats,
    cost: float | None,
    *,
    max_gap: float,
    seconds: float,
    threads: int,
    bound: float = -math.inf,
) -> Iterator[Progress]:
    """Yields after each improvement, and at least every few seconds.

    Args:
        network: the instance's own grid.
        pd: its active loads, in MW.
        qd: its reactive loads, in MVAr.
        cost: that of a feasible dispatch, in $/h. With None, it looks for a dispatch or for a proof
            that there is none.
        max_gap: the gap to prove, in percent of `cost`. Where a cheaper dispatch shows that no
            bound can reach that, it is the cheaper one's gap that is proven.
        seconds: the time limit.
        threads: how many solves may run at once.
        bound: what is proven already, in $/h.
    """
    deadline = clock.now() + seconds
    work = ClosingSteps(network, Loads.single(pd, qd), cost, max_gap, deadline, Progress(bound))
    # The work has a thread of its own, so that no long solve holds up a report or Ctrl-C.
    with thread_pool(threads + 1) as pool:
        steps = work.run(Workers(pool, threads))
        reported, due = work.progress, clock.now() + _HEARTBEAT
        step = pool.submit(next, steps, False)
        while True:
            is_done = bool(wait([step], clock.left_until(due)).done)
            is_last = is_done and (not step.result() or clock.now() > deadline)
            if is_done and not is_last:
                step = pool.submit(next, steps, False)
            if is_last or work.progress is not reported or clock.now() >= due:
                yield (reported := work.progress)
                due = clock.now() + _HEARTBEAT
            if is_last:
                return
