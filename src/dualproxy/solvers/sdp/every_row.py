"""A bank's relaxation with every injection row, which only the low-rank solver can take whole."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.injections import can_limit
from dualproxy.relaxations.sdp.layout import ordered_pattern
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation, plain_sdp
from dualproxy.solvers.interface import Forecast
from dualproxy.solvers.sdp.answer import Answer, SdpSolver
from dualproxy.solvers.sdp.cliques import with_free_rows
from dualproxy.solvers.sdp.conic import ConicSolver
from dualproxy.solvers.sdp.rounds import Rounds

# On a smaller grid, conic solves take about as long, and they gain more from threads.
_LEAST_BUSES = 500


def suits_every_row(network: Network) -> bool:
    return network.buses >= _LEAST_BUSES


def with_every_row(plain: SdpRelaxation, loads: Loads) -> SdpRelaxation:
    """For loads like these."""
    limited = np.flatnonzero(can_limit(plain.network))
    return plain.limiting(limited, loads, ordered_pattern(plain.network, limited).order)


def has_too_many_rows(relaxation: SdpRelaxation) -> bool:
    """For the conic solver."""
    is_whole = relaxation.small_blocks is None and suits_every_row(relaxation.network)
    return is_whole and relaxation.name == "sdp-tight"


class WithFewerRows:
    """The conic solver on the rows that it can afford. Its duals become those of `relaxation`."""

    def __init__(self, relaxation: SdpRelaxation, shedding_penalty: float | None) -> None:
        self._relaxation, self._penalty = relaxation, shedding_penalty

    @property
    def forecast(self) -> Forecast:
        return self._solver.forecast

    def answers(self, load: Loads, deadline: float = math.inf) -> Iterator[Answer]:
        return (self._adopted(answer, load) for answer in self._solver.answers(load, deadline))

    @cached_property
    def _solver(self) -> SdpSolver:
        whole = self._relaxation
        plain = plain_sdp(whole.network, whole.name)
        if not (rounds := Rounds(plain, limits_injections=False)).has_whole_cliques:
            return rounds
        free = with_free_rows(plain, plain.pattern, whole.least_load).injections.bus
        rows = whole.injections.only(np.isin(whole.injections.bus, free))
        pattern = ordered_pattern(whole.network, rows.bus, plain.pattern.order)
        return ConicSolver(replace(plain, pattern=pattern, injections=rows), self._penalty)

    def _adopted(self, answer: Answer, load: Loads) -> Answer:
        whole = self._relaxation
        if answer.dual is None:
            return Answer(whole)
        dual = whole.from_fewer_rows(answer.relaxation, answer.dual)
        adopted = answer._replace(relaxation=whole, dual=dual, products=None)
        if whole.without_costs.prove(dual[None], load)[0] > 0:
            return adopted._replace(status="infeasible", bound=math.inf)
        status = "failed" if answer.status == "infeasible" else answer.status
        return adopted._replace(status=status, bound=float(whole.prove(dual[None], load)[0]))
