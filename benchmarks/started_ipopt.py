"""Ipopt at its quickest: from the nearest of a proxy's starts, with that start's multipliers."""

import time
from typing import Any

import numpy as np

from dualproxy.ac.check import check
from dualproxy.ac.grids import Grids
from dualproxy.ac.ipopt import SETTINGS, IpoptRunner
from dualproxy.ac.local_solver import TOLERANCE, LocalSolver
from dualproxy.ac.model import Model
from dualproxy.ac.problem import Problem
from dualproxy.ac.vectors import to_dispatches
from dualproxy.dispatching.batches import load_of
from dualproxy.dispatching.starts import Starts
from dualproxy.grid.instances import Instances
from dualproxy.proxies.interface import Proxy

_PUSHES = "bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push"
_TUNINGS = [
    {"warm_start_init_point": "yes", **{f"warm_start_{name}": push for name in _PUSHES}, **more}
    for push, more in (
        (1e-3, {}),
        (1e-5, {}),
        (1e-7, {}),
        (1e-4, {"mu_strategy": "monotone", "mu_init": 1e-4}),
    )
]


class StartedIpopt:
    """Its set-up is not timed, and takes the quickest of some settings on `trials`."""

    def __init__(self, proxy: Proxy, trials: Instances) -> None:
        self._network = network = proxy.relaxation.network
        self._starts, self._cold = Starts(network, proxy.starts), LocalSolver(network)
        loads = (np.split(start.load * network.base_mva, 2) for start in proxy.starts)
        problems = [self._problem(Instances.single(*load)) for load in loads]
        loadings = [problems[0].loadings(start.point) for start in proxy.starts]
        self._watched = ~(np.max(loadings, axis=0) < 0.6)
        posed = Model(network, self._watched).posed
        self._runner = IpoptRunner(posed, SETTINGS["fast"])
        found = (
            self._run(problem, x0=s.point)
            for problem, s in zip(problems, proxy.starts, strict=True)
        )
        self._guesses = [{f"{name}0": f[name] for name in ("x", "lam_x", "lam_g")} for f in found]

        def seconds(runner: IpoptRunner) -> float:
            self._runner, began = runner, time.process_time()
            self.costs(trials)
            return time.process_time() - began

        runners = [IpoptRunner(posed, SETTINGS["fast"] | tuning) for tuning in _TUNINGS]
        self._runner = min(runners, key=seconds)

    def costs(self, instances: Instances) -> np.ndarray:
        """Of checked points. Where a limit that it left out is broken, it solves from nothing."""
        points = []
        for row in range(len(instances)):
            number, _ = next(self._starts.nearest(load_of(self._network, instances, row)))
            found = self._run(self._problem(instances[row : row + 1]), **self._guesses[number])
            points.append(found["x"].full().ravel())
        checks = check(
            self._network, instances, to_dispatches(self._network, np.array(points)), TOLERANCE
        )
        if len(failed := np.flatnonzero(~checks.feasible)):
            again = self._cold.optimise(instances[failed])
            checks.cost[failed] = check(self._network, instances[failed], again).cost
        return checks.cost

    def _problem(self, instance: Instances) -> Problem:
        return Problem(Grids.of(self._network, instance))

    def _run(self, problem: Problem, **guess: Any) -> dict[str, Any]:
        least, most = (rows[self._watched] for rows in problem.row_bounds(free_idle_islands=True))
        bounds = {"lbx": problem.lower, "ubx": problem.upper, "lbg": least, "ubg": most}
        return self._runner.run(np.inf, p=problem.parameters(problem.cost()), **bounds, **guess)[0]
