"""The low-rank solver, as a rung of the ladder."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dualproxy import clock
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.arrays import Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.injections import can_limit
from dualproxy.relaxations.sdp.layout import ordered_pattern
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.memory import MEMORY, TooLittleMemory
from dualproxy.solvers.sdp.answer import Answer

# Typical of PGLib's grids, on one core of about 2 GHz. A bus takes longer on a larger grid: twice
# as long on one of so many buses, and at most ten times.
_SECONDS, _SECONDS_A_BUS, _BYTES_A_BUS = 0.4, 4e-3, 1.5e5
_SLOWING_BUSES, _MOST_SLOWING = 2000, 10


def forecast_for(network: Network) -> Forecast:
    buses = network.buses
    slowing = min(1 + buses / _SLOWING_BUSES, _MOST_SLOWING)
    return Forecast(_SECONDS + slowing * _SECONDS_A_BUS * buses, _BYTES_A_BUS * buses)


class LowRankSolver:
    """It gives no ray, and no dual at all where Ipopt finds no AC dispatch to start from."""

    def __init__(self, relaxation: SdpRelaxation, adds_rows: bool = False) -> None:
        """With `adds_rows`, every bus that can have an injection row gets one, with its secant."""
        self._relaxation, self._adds_rows = relaxation, adds_rows

    @property
    def forecast(self) -> Forecast:
        return forecast_for(self._relaxation.network)

    def answers(self, load: Loads, deadline: float = math.inf) -> Iterator[Answer]:
        answers = self._climb(load, deadline)
        while True:
            try:
                # Not across a yield, after which the caller may wait for memory itself.
                with MEMORY.of(self.forecast.memory):
                    answer = next(answers, None)
            except TooLittleMemory:
                yield Answer(self._relaxation)
                return
            if answer is None:
                return
            yield answer

    def _climb(self, load: Loads, deadline: float) -> Iterator[Answer]:
        # Importing casadi takes longer than many a solve that does without it.
        from dualproxy.solvers.sdp.low_rank.climb import Climb

        relaxation, optimum = self._relaxation, self._ac_optimum(load, deadline)
        if optimum is None:
            yield Answer(relaxation)
            return
        if self._adds_rows:
            relaxation = relaxation.limiting(self._limited, load, self._order).with_secants(load)
        yield from Climb(relaxation, load, optimum, deadline)

    def _ac_optimum(self, load: Loads, deadline: float) -> Dispatches | None:
        if clock.now() >= deadline:
            return None
        # On an infeasible load, further attempts would take longer than a conic solve's ray.
        local = LocalSolver(self._relaxation.network, deadline=deadline, attempts=1)
        optimum = local.optimise(Instances.of(load))
        return None if optimum.is_missing[0] else optimum

    @cached_property
    def _limited(self) -> Integers:
        return np.flatnonzero(can_limit(self._relaxation.network))

    @cached_property
    def _order(self) -> Integers:
        """In the order that suits the plain grid, the rows would fill the proof's factor."""
        return ordered_pattern(self._relaxation.network, self._limited).order
