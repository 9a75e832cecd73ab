"""Ipopt with only the branch limits that matter.

Few of them ever bind, and with all of them an iteration takes several times as long.
"""

from typing import TYPE_CHECKING

import numpy as np

from dualproxy.ac.grids import Grids
from dualproxy.ac.problem import Objective, Problem
from dualproxy.ac.wiring import Wiring
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.instances import Instances

if TYPE_CHECKING:
    from dualproxy.ac.ipopt import Ipopt, IpoptResult

# A limit is watched if a solution has loaded it this far.
_WATCHED_LOADING = 0.6
# After so many solves whose points broke limits that were not watched, all are.
_ROUNDS = 3


class Watcher:
    """Solves problems of one network. No result depends on the problems before it."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._usual: Flags | None = None
        self._kept: dict[tuple[str, bytes], Ipopt] = {}

    def solve(
        self, settings: str, problem: Problem, objective: Objective, start: Floats, deadline: float
    ) -> "IpoptResult":
        """`Ipopt.solve` with the usual limits, and again with more if its point breaks others."""
        watched = self._usual_rows(deadline)
        for round_ in range(_ROUNDS):
            ipopt = self._built(settings, watched) if round_ else self._keep(settings, watched)
            result = ipopt.solve(problem, objective, start, deadline)
            if not result.is_converged:
                return result
            loadings = problem.loadings(result.point)
            if not (loadings[~watched] > 1).any():
                return result
            watched = watched | (loadings > _WATCHED_LOADING)
        return self.solve_whole(settings, problem, objective, start, deadline)

    def solve_whole(
        self, settings: str, problem: Problem, objective: Objective, start: Floats, deadline: float
    ) -> "IpoptResult":
        """`Ipopt.solve` with every limit."""
        everything = np.ones(problem.rows.size, dtype=bool)
        return self._keep(settings, everything).solve(problem, objective, start, deadline)

    def _usual_rows(self, deadline: float) -> Flags:
        """The equations, and the limits that a rough solve of the case's own loads comes near."""
        if self._usual is None:
            problem = Problem(Grids(self._wiring, Instances.nominal(self._wiring.network)))
            always = problem.rows.vector(1, thermal=0, angle=0) > 0
            ipopt = self._built("rough", always)
            result = ipopt.solve(problem, problem.cost(), problem.flat_start(), deadline)
            with np.errstate(invalid="ignore", over="ignore"):
                self._usual = always | (problem.loadings(result.point) > _WATCHED_LOADING)
        return self._usual

    def _keep(self, settings: str, watched: Flags) -> "Ipopt":
        if (key := (settings, watched.tobytes())) not in self._kept:
            self._kept[key] = self._built(settings, watched)
        return self._kept[key]

    def _built(self, settings: str, watched: Flags) -> "Ipopt":
        from dualproxy.ac.ipopt import Ipopt
        from dualproxy.ac.model import Model

        return Ipopt(Model(self._wiring.network, watched), settings)
