"""The steps that close one instance's gap, the cheapest first."""

import math
from collections.abc import Iterator
from dataclasses import replace

from dualproxy import clock
from dualproxy.closing.conic import ConicSubproblems
from dualproxy.closing.incumbent import Incumbent
from dualproxy.closing.low_rank import LowRankSubproblems
from dualproxy.closing.pace import GoalPacer
from dualproxy.closing.progress import Progress
from dualproxy.closing.proof import CaseDual, ChainProof
from dualproxy.closing.search import Search, Workers
from dualproxy.closing.subproblems import Goal, RelaxedPoint, SubproblemResult, Subproblems
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.relaxation import plain_sdp
from dualproxy.solvers.interface import SolverOptions
from dualproxy.solvers.sdp.answer import Answer
from dualproxy.solvers.sdp.effort import Effort
from dualproxy.solvers.sdp.ladder import Ladder

_EMPTY = Goal(1e-9, with_costs=False)
# Ipopt's share of the time: at first and while there is no dispatch, and after that.
_EAGER, _IN_PASSING = 0.3, 0.05
# What a search spends beside each solve, in the seconds of `Effort`.
_SECONDS_A_BUS = 2e-3
# A low-rank step takes less than this, but fails more often, and gains little from threads.
_LOW_RANK_SECONDS, _LOW_RANK_ITERATIONS = 0.7, 50


class ClosingSteps:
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
        self._began, self._deadline = clock.now(), deadline
        self._incumbent = Incumbent(network, load.pd[0], load.qd[0], deadline)

    def run(self, workers: Workers) -> Iterator[bool]:
        """Yields True after each piece of work, until the goal is reached."""
        pieces = (True for _ in self._work(workers))
        while not self._is_done() and next(pieces, False):
            yield True

    def _goal(self) -> Goal:
        costs = [cost for cost in (self._cost, self._incumbent.cost) if cost is not None]
        if not costs:
            return _EMPTY
        # A little more than is asked leaves room for rounding the gap up.
        goals = [cost - abs(cost) * self._max_gap / 100 * (1 - 1e-6) for cost in costs]
        is_in_reach = goals[0] <= costs[-1]
        return Goal(goals[0] if is_in_reach else goals[-1], with_costs=True)

    def _is_done(self) -> bool:
        goal = self._goal()
        return self.progress.bound >= (goal.bound if goal.with_costs else math.inf)

    def _work(self, workers: Workers) -> Iterator[None]:
        solved: list[Answer] = []
        plain = plain_sdp(self._network, "sdp-tight")
        ladder = Ladder(plain, SolverOptions(adapts=True), limits_injections=True)
        for answer in ladder.every_answer(self._load, self._deadline):
            if answer.dual is not None:
                proof = ChainProof({None: _dual_of(answer)})
                self._report(answer.bound, "sdp-tight", proof)
            yield
            if answer.products is not None:
                solved += [answer] if answer.effort or answer.foothold else []
                self._look_near(_solution_of(answer), _EAGER)
                yield
        # Only a conic solve proves that a region is empty.
        if (conic := [each for each in solved if each.effort]) and not self._goal().with_costs:
            yield from self._advance(self._search(conic), workers)
        if solved and self._goal().with_costs:
            yield from self._paced(self._search(solved), workers)

    def _search(self, solved: list[Answer]) -> Search:
        """On the most useful relaxation: one that takes twice as long must leave half the gap."""
        goal, load = self._goal(), self._load

        def drawback(answer: Answer) -> float:
            return (
                _seconds(answer) * (goal.bound - answer.bound) if goal.with_costs else -answer.bound
            )

        answer = min(solved, key=drawback)
        first = SubproblemResult(_dual_of(answer), _solution_of(answer))
        subproblems: Subproblems = (
            LowRankSubproblems(answer.foothold, load, self._deadline)
            if answer.foothold
            else ConicSubproblems(answer.relaxation, load, self._deadline)
        )
        return Search(subproblems, first, goal, self._incumbent.reactive_prices)

    def _paced(self, search: Search, workers: Workers) -> Iterator[None]:
        pace = GoalPacer(self._deadline)
        for _ in self._advance(search, workers):
            yield
            for bound in pace.nearer_goals(search.proof.bound, search.goal.bound):
                if bound > self.progress.bound:
                    yield from self._advance(search.aiming_at(bound), workers)

    def _advance(self, search: Search, workers: Workers) -> Iterator[None]:
        """A search for a proof of infeasibility ends if it finds a dispatch."""
        looked_near = search.solution
        for _ in search.run(workers):
            step, bound = "branching" if search.has_branched else "tightening", search.proof.bound
            if not search.goal.with_costs:
                bound = math.inf if bound > 0 else -math.inf
            self._report(bound, step, search.proof)
            yield
            share = _IN_PASSING if search.goal.with_costs else _EAGER
            is_new = search.solution is not looked_near
            if is_new and search.solution and self._look_near(search.solution, share):
                looked_near = search.solution
                if self._goal().with_costs != search.goal.with_costs:
                    return
                search.goal = min(search.goal, self._goal())
                search.ac_prices = self._incumbent.reactive_prices

    def _report(self, bound: float, step: str, proof: ChainProof) -> None:
        if bound > self.progress.bound:
            self.progress = replace(self.progress, bound=bound, step=step, cases=proof.copy())

    def _look_near(self, solution: RelaxedPoint, share: float) -> bool:
        """For a cheaper dispatch, unless Ipopt has had this share of the time. True if it did."""
        best = self._incumbent
        if best.seconds > share * (clock.now() - self._began):
            return False
        best.look_near(solution)
        if best.cost != self.progress.best_cost:
            self.progress = replace(self.progress, best_cost=best.cost, best_point=best.point)
        return True


def _seconds(answer: Answer) -> float:
    """Of one step of a search with its relaxation and its solver."""
    beside = _SECONDS_A_BUS * answer.relaxation.network.buses
    if answer.foothold:
        iterating = _LOW_RANK_ITERATIONS * answer.foothold.program.iteration_seconds
        return beside + _LOW_RANK_SECONDS + iterating
    return beside + Effort.of(answer.relaxation.blocks).seconds


def _dual_of(answer: Answer) -> CaseDual:
    assert answer.dual is not None
    return CaseDual(answer.relaxation.certificate(answer.dual), {}, answer.bound)


def _solution_of(answer: Answer) -> RelaxedPoint:
    assert answer.products is not None
    prices = _dual_of(answer).vectors["lambda_q"]
    return RelaxedPoint(answer.relaxation.pattern, answer.products, answer.bound, prices, {})
