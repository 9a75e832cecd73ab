"""Works on one instance, the cheapest step first, until its gap is proven or time is up."""

import math
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace

from dualproxy.closing.incumbent import Incumbent
from dualproxy.closing.proof import Dual, Proof
from dualproxy.closing.search import Search
from dualproxy.closing.subproblems import Goal, Result, Subproblems
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.relaxation import plain_sdp
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.rounds import Rounds
from dualproxy.solvers.sdp.solver import Answer

# The most seconds between two reports.
_HEARTBEAT = 1.0
# Ipopt's share of the time, with a dispatch in hand and without.
_LOOKING, _LOOKING_IN_VAIN = 0.05, 0.3
_EMPTY = Goal(1e-9, with_costs=False)


@dataclass(frozen=True)
class Progress:
    """What is known of an instance so far. Later work does not change it.

    Attributes:
        bound: the proven bound on its cost, in $/h; +inf if it is infeasible.
        step: what gave the bound: `sdp`, `sdp-tight`, `tightening` or `branching`. It is empty
            while the bound is the one that was given.
        best_cost: that of `best_point`, in $/h, or None.
        best_point: the cheapest feasible dispatch that was found, or None. It can cost more than
            the caller's.
    """

    bound: float
    step: str = ""
    best_cost: float | None = None
    best_point: Dispatches | None = field(default=None, repr=False)
    _proof: Proof | None = field(default=None, repr=False)

    def proof(self) -> tuple[str, Mapping[str, Floats]] | None:
        """The relaxation's name and the certificate's vectors. None while `step` is empty."""
        return self._proof and self._proof.certificate()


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
    deadline = time.perf_counter() + seconds
    closer = _Closer(network, Loads.single(pd, qd), cost, max_gap, deadline, Progress(bound))
    # The work has a thread of its own, so that no long solve holds up a report or Ctrl-C.
    pool = ThreadPoolExecutor(threads + 1)
    steps = closer.steps(pool, threads)
    try:
        reported, due = closer.progress, time.perf_counter() + _HEARTBEAT
        step = pool.submit(next, steps, False)
        while True:
            is_done = bool(wait([step], max(due - time.perf_counter(), 0)).done)
            is_last = is_done and (not step.result() or time.perf_counter() > deadline)
            if is_done and not is_last:
                step = pool.submit(next, steps, False)
            if is_last or closer.progress is not reported or time.perf_counter() >= due:
                yield (reported := closer.progress)
                due = time.perf_counter() + _HEARTBEAT
            if is_last:
                return
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _Closer:
    def __init__(
        self,
        network: Network,
        load: Loads,
        cost: float | None,
        max_gap: float,
        deadline: float,
        progress: Progress,
    ) -> None:
        self.progress = progress
        self._network, self._load, self._cost, self._max_gap = network, load, cost, max_gap
        self._began, self._deadline = time.perf_counter(), deadline
        self._incumbent = Incumbent(network, load.pd[0], load.qd[0], deadline)

    def steps(self, pool: Executor, threads: int) -> Iterator[bool]:
        """Yields True after each piece of work, until the goal is reached."""
        for _ in () if self._is_done() else self._work(pool, threads):
            if self._is_done():
                return
            yield True

    def _goal(self) -> Goal:
        costs = [cost for cost in (self._cost, self._incumbent.cost) if cost is not None]
        if not costs:
            return _EMPTY
        # A little more than is asked leaves room for rounding the gap up.
        goals = [cost - abs(cost) * self._max_gap / 100 * (1 - 1e-6) for cost in costs]
        return Goal(goals[0] if goals[0] < costs[-1] else min(goals), with_costs=True)

    def _is_done(self) -> bool:
        goal = self._goal()
        return self.progress.bound >= (goal.bound if goal.with_costs else math.inf)

    def _work(self, pool: Executor, threads: int) -> Iterator[None]:
        answers: list[Answer] = []
        rounds = Rounds(plain_sdp(self._network, "sdp-tight"), limits_injections=True)
        for answer in rounds.at(self._load, self._deadline):
            if answer.dual is not None:
                proof = Proof({None: _dual_of(answer)})
                self._report(answer.bound, "sdp-tight" if answers else "sdp", proof)
            yield
            if answer.products is not None:
                answers.append(answer)
                self._incumbent.look_near(answer.relaxation.pattern, answer.products)
                self._report_dispatch()
                yield
        if not answers:
            return
        if not self._goal().with_costs:
            yield from self._search(self._most_useful(answers), pool, threads)
        if self._goal().with_costs:
            yield from self._search(self._most_useful(answers), pool, threads)

    def _most_useful(self, answers: list[Answer]) -> Answer:
        """A relaxation that takes twice as long must leave half of the gap."""
        goal = self._goal()
        if not goal.with_costs:
            return max(answers, key=lambda answer: answer.bound)
        return min(
            answers,
            key=lambda answer: (
                Effort.of(answer.relaxation.blocks).seconds * (goal.bound - answer.bound)
            ),
        )

    def _search(self, answer: Answer, pool: Executor, threads: int) -> Iterator[None]:
        """Without a dispatch, it ends when it has found one."""
        goal, (pd,), (qd,) = self._goal(), self._load.pd, self._load.qd
        dual = _dual_of(answer)
        first = Result(dual, products=answer.products, reactive_prices=dual.vectors["lambda_q"])
        subproblems = Subproblems(answer.relaxation, pd, qd, self._deadline)
        search = Search(subproblems, first, goal, self._incumbent.reactive_prices)
        looked_near = None
        for _ in search.run(pool, threads):
            step, bound = "branching" if search.has_branched else "tightening", search.proof.bound
            if not search.goal.with_costs:
                bound = math.inf if bound > 0 else -math.inf
            self._report(bound, step, search.proof)
            yield
            share = _LOOKING if search.goal.with_costs else _LOOKING_IN_VAIN
            is_due = self._incumbent.seconds < share * (time.perf_counter() - self._began)
            if is_due and search.solution and search.solution is not looked_near:
                self._incumbent.look_near(*(looked_near := search.solution))
                self._report_dispatch()
                if self._goal().with_costs != search.goal.with_costs:
                    return
                search.goal, search.ac_prices = self._goal(), self._incumbent.reactive_prices

    def _report(self, bound: float, step: str, proof: Proof) -> None:
        if bound > self.progress.bound:
            self.progress = replace(self.progress, bound=bound, step=step, _proof=proof.copy())

    def _report_dispatch(self) -> None:
        best = self._incumbent
        if best.cost != self.progress.best_cost:
            self.progress = replace(self.progress, best_cost=best.cost, best_point=best.point)


def _dual_of(answer: Answer) -> Dual:
    assert answer.dual is not None
    return Dual(answer.relaxation.certificate(answer.dual), {}, answer.bound)
