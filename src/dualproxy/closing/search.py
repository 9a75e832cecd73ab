"""Tightening and branching, with a solve on each thread."""

import copy
import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

from dualproxy.closing.priorities import Priorities
from dualproxy.closing.proof import CaseDual, ChainProof, Fact, Side
from dualproxy.closing.quantities import LOWER, UPPER, Quantities
from dualproxy.closing.regions import Region
from dualproxy.closing.subproblems import Goal, RelaxedPoint, SubproblemResult, Subproblems
from dualproxy.grid.arrays import Floats

# A region's cost is bounded anew after this many of its ranges have had a turn.
_WAVE = 12
# A limit that moves by less than this share of its range is not worth a step.
_LEAST_GAIN = 0.005
# A region is split when its last ranges have shrunk by less than this share, on average.
_STALLED = 0.02


@dataclass(eq=False)
class _Node:
    region: Region
    priorities: Priorities
    objective: float = -math.inf  # the solver's least cost, which is not proven
    turns_left: int = 0
    is_being_bounded: bool = False
    gains: deque[float] = field(default_factory=lambda: deque(maxlen=2 * _WAVE))

    def copy(self) -> "_Node":
        return _Node(self.region.copy(), self.priorities.copy(), self.objective)

    @property
    def is_stalled(self) -> bool:
        return len(self.gains) == self.gains.maxlen and sum(self.gains) < _STALLED * len(self.gains)


class Workers(NamedTuple):
    pool: Executor
    threads: int


class _Job(NamedTuple):
    solve: Callable[[], SubproblemResult]
    learn: Callable[[SubproblemResult], None]


class Search:
    """Proves `goal`, which its caller may lower at any time."""

    def __init__(
        self, subproblems: Subproblems, first: SubproblemResult, goal: Goal, ac_prices: Floats
    ) -> None:
        """`first` is a solve for the whole, with no facts."""
        self.subproblems, self.goal, self.ac_prices = subproblems, goal, ac_prices
        dual = first.dual if first.dual and goal.with_costs else CaseDual({}, {}, -math.inf)
        self.proof = ChainProof({None: dual})
        self.has_branched = False
        self.solution = first.solution  # at the least cost of the region that was bounded last
        network = subproblems.relaxation.network
        self._quantities = quantities = Quantities(network)
        self._open = [_Node(Region(network, quantities), Priorities(quantities))]
        self._note_least_cost(self._open[0], first.solution)

    def aiming_at(self, bound: float) -> Self:
        """A copy with this lower goal. What it derives does not hold up to this one's."""
        other = copy.copy(self)
        other.goal, other.proof = self.goal._replace(bound=bound), self.proof.copy()
        other._open = [node.copy() for node in self._open]
        return other

    def run(self, workers: Workers) -> Iterator[None]:
        """Yields after each solve, until every region is closed or nothing is left to try."""
        running: dict[Future[SubproblemResult], _Job] = {}
        while True:
            self._open = [node for node in self._open if self._bound(node) < self.goal.bound]
            while len(running) < workers.threads and (job := self._next_job()):
                running[workers.pool.submit(job.solve)] = job
            if not (running and self._open):
                return
            done = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
            running.pop(done).learn(done.result())
            yield

    def _bound(self, node: _Node) -> float:
        return self.proof.duals[node.region.case].bound

    def _next_job(self) -> _Job | None:
        """For the region with the lowest bound that can use one."""
        for node in sorted(self._open, key=lambda node: (self._bound(node), node.objective)):
            if node.turns_left > 0 and (limit := node.priorities.next_limit(node.region)):
                node.turns_left -= 1
                return self._tightening(node, *limit)
            if node.is_being_bounded:
                continue
            if node.turns_left > 0 or node.is_stalled:
                self._branch(node)
            if node in self._open:
                return self._bounding(node)
        return None

    def _arguments(self, node: _Node) -> tuple[list[Fact], Floats, Goal, float]:
        region, price = node.region, abs(self.goal.bound) + self.subproblems.price
        stake = (
            max(self.goal.bound - self._bound(node), 1e-4 * price) if self.goal.with_costs else 0
        )
        return region.facts(), 2 * region.ranges[self._quantities.voltages], self.goal, stake

    def _bounding(self, node: _Node) -> _Job:
        node.is_being_bounded, node.turns_left = True, _WAVE

        def learn(result: SubproblemResult) -> None:
            node.is_being_bounded = False
            self._improve(node, result.dual)
            self._note_least_cost(node, result.solution)

        return _Job(partial(self.subproblems.least_cost, *self._arguments(node)), learn)

    def _tightening(self, node: _Node, quantity: int, end: int) -> _Job:
        ranges = node.region.ranges[quantity]
        width = float(ranges[UPPER] - ranges[LOWER])
        known = self._quantities.limit(quantity, end, float(ranges[end]))

        def learn(result: SubproblemResult) -> None:
            gain = 0.0
            if result.dual and result.solution and result.limit:
                now = self._quantities.limit(quantity, end, float(ranges[end]))
                gain = min(max(result.limit.beyond.constant + now.constant, 0) / width, 1)
                if gain > _LEAST_GAIN:
                    beyond = Side(result.limit.beyond, len(self.proof.splits))
                    within = self.proof.split(node.region.case, beyond)
                    premises = {**result.dual.premises, beyond: result.limit.multiplier}
                    self.proof.duals[beyond] = result.dual._replace(premises=premises)
                    node.region.narrow(quantity, end, within)
                node.priorities.note_limit(node.region, result.solution, width)
                self._cut_noticed(node)
            elif result.dual:
                self._improve(node, result.dual)
                node.turns_left = 0
            node.priorities.note_gain(quantity, end, gain)
            node.gains.append(gain)

        return _Job(partial(self.subproblems.limit, *self._arguments(node), known, width), learn)

    def _note_least_cost(self, node: _Node, solution: RelaxedPoint | None) -> None:
        if solution:
            node.objective, self.solution = solution.objective, solution
            node.priorities.note_least_cost(node.region, solution, self.ac_prices)
            self._cut_noticed(node)

    def _improve(self, node: _Node, dual: CaseDual | None) -> None:
        if dual and dual.bound > self._bound(node):
            self.proof.duals[node.region.case], node.region.kept = dual, list(dual.premises)

    def _cut_noticed(self, node: _Node) -> None:
        for pair in node.priorities.noticed().tolist():
            if pair not in node.region.cuts:
                node.region.cut(pair)

    def _branch(self, node: _Node) -> None:
        """The node goes on as one of the two parts, in which its running solves still hold."""
        if not (split := node.priorities.next_split(node.region)):
            self._open.remove(node)
            return
        quantity, value = split
        above = Side(self._quantities.limit(quantity, LOWER, value), len(self.proof.splits))
        below = self.proof.split(node.region.case, above)
        node.gains.clear()
        node.priorities.wake()
        other = node.copy()
        node.region.narrow(quantity, LOWER, above)
        other.region.narrow(quantity, UPPER, below)
        self._open.append(other)
        self.has_branched = True
