"""From an AC optimum to the relaxation's, one column of voltages at a time.

Ipopt may end at a point that is not optimal. That only costs tightness, since its multipliers are
proven as any others are.
"""

import math
from collections.abc import Iterator

import numpy as np

from dualproxy import clock
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.sdp.answer import TOLERANCE, Answer, cost_scale
from dualproxy.solvers.sdp.low_rank.legs import Foothold, Leg, Legs, Reached
from dualproxy.solvers.sdp.low_rank.program import Point, Program

_CENTRING = Leg(barrier=1e-3, tilt=0, iterations=100)
# A slight tilt lets Ipopt creep from the saddle for a hundred iterations, and a steep one spoils
# the dual. So it starts steep, and falls with the barrier.
_STEEP, MIDDLE, LAST = Leg(1e-4, 1.5e-2, 200), Leg(1e-5, 2e-3, 60), Leg(1e-7, 4e-4, 60)
# A first steep leg of at most so many iterations has not gone far, and needs no middle one.
_SHORT = 15
_MOST_EXTRA_COLUMNS = 3
# A first extra column is not enough if the steep leg leaves a larger error than this.
_ERROR_OF_TILT = 1e-2
# The most for all legs. Seconds are estimates and not a clock's, so that results repeat.
_SECONDS, _SECONDS_A_BUS = 500, 0.04


class Climb:
    """From a locally optimal dispatch for this single load. Iterating over it solves."""

    def __init__(
        self,
        relaxation: SdpRelaxation,
        load: Loads,
        optimum: Dispatches,
        deadline: float = math.inf,
    ) -> None:
        self._relaxation, self._load, self._deadline = relaxation, load, deadline
        self._legs = self._with_extra_columns(0)
        self._optimum = Reached(self._legs.program.start_at(optimum))
        self._least_cost = self._legs.program.cost(self._optimum.point)
        self._seconds_left = max(_SECONDS, _SECONDS_A_BUS * relaxation.network.buses)
        self._best, self._leaked = Answer(relaxation), 0.0

    def __iter__(self) -> Iterator[Answer]:
        """The best so far, after each number of columns."""
        steep = self._run(self._optimum, _CENTRING)
        for extra_columns in range(1, _MOST_EXTRA_COLUMNS + 1):
            self._legs = self._with_extra_columns(extra_columns)
            if can_go_on := self._iterations_left() > 0:
                before, steep = self._best, self._run(steep, _STEEP)
                self._level_out(steep)
                if self._best is not before:
                    self._best = self._best._replace(foothold=Foothold(self._legs.program, steep))
                can_go_on = steep.residual <= TOLERANCE
            yield (best := self._judged())
            if best.status == "optimal" or not can_go_on:
                return

    def _level_out(self, reached: Reached) -> None:
        """Takes the tilt away, unless that raises the error. Then `V` has too few columns."""
        error, is_first = self._proven_error(reached), self._legs.program.extra_columns == 1
        if is_first and not error <= _ERROR_OF_TILT:
            return
        for leg in (LAST,) if is_first and reached.iterations <= _SHORT else (MIDDLE, LAST):
            if not (reached.residual <= TOLERANCE and self._iterations_left()):
                return
            reached = self._run(reached, leg)
            before, error = error, self._proven_error(reached)
            if not error < before:
                return

    def _with_extra_columns(self, count: int) -> Legs:
        return Legs(Program(self._relaxation, self._load, count), self._deadline)

    def _iterations_left(self) -> int:
        affordable = int(self._seconds_left / self._legs.program.iteration_seconds)
        return 0 if clock.now() > self._deadline else max(affordable, 0)

    def _run(self, start: Reached, leg: Leg) -> Reached:
        most = min(leg.iterations, self._iterations_left())
        reached = self._legs.run(start, leg._replace(iterations=most))
        self._seconds_left -= reached.iterations * self._legs.program.iteration_seconds
        return reached

    def _proven_error(self, reached: Reached) -> float:
        """Of its bound against its own cost. Each is kept if it is the best so far."""
        program = self._legs.program
        answer, leaked = _proven(program, reached.point, self._load), program.leaked(reached.point)
        if answer.bound > self._best.bound:
            self._best, self._leaked = answer, leaked
        cost = program.cost(reached.point)
        if self._legs.is_feasible(reached):
            self._least_cost = min(self._least_cost, cost)
        return self._error(cost, answer.bound - leaked)

    def _judged(self) -> Answer:
        best, cost = self._best, self._least_cost
        return best.judged(max(cost, best.bound), self._error(cost, best.bound - self._leaked))

    def _error(self, cost: float, bound: float) -> float:
        return (cost - bound) / cost_scale(self._relaxation, cost)


def _proven(program: Program, point: Point, load: Loads) -> Answer:
    relaxation = program.relaxation
    with np.errstate(all="ignore"):
        multipliers, shift = program.multipliers(point)
    if not np.isfinite(np.append(multipliers, shift)).all():
        return Answer(relaxation)
    dual = relaxation.settled(multipliers, shift)
    bound = float(relaxation.prove(dual[None], load)[0])
    return Answer(relaxation, dual=dual, bound=bound, products=program.products(point))
