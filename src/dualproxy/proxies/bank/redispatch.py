"""Mixes a bank's duals for other generator costs and limits.

Without its generators' part, a dual is a linear inequality (a cut) that every feasible dispatch
meets, whatever the generators. The cheapest dispatch under all cuts has a multiplier for each, and
the duals mixed by those multipliers prove its cost. Nothing here needs to be exact, since the
mixture is proven afterwards like any other dual.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.costs import costs_of, generators_value, typical_price
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

# Few cuts bind, so they are brought in a few at a time.
_CUTS_A_ROUND = 24
_ROUNDS = 6
_NEGLIGIBLE = 1e-6


class Cuts(NamedTuple):
    """`slopes @ (load - generation) + constants <= 0`, with active then reactive power per unit."""

    duals: Floats
    slopes: Floats
    constants: Floats
    is_ray: Flags

    def at(self, network: Network, loads: Loads) -> Floats:
        """For each load and cut, the left side with nothing generated."""
        return np.hstack([loads.pd, loads.qd]) @ self.slopes.T / network.base_mva + self.constants

    def highest(self, network: Network, loads: Loads, rays: bool) -> tuple[Floats, Floats]:
        """For each load, the best dual of one kind with these generators, and its plane's value."""
        heights = self.at(network, loads) + generators_value(network, self.slopes)
        heights = np.where(self.is_ray == rays, heights, -np.inf)
        return self.duals[heights.argmax(axis=1)], heights.max(axis=1)


def best_mixture(cuts: Cuts, network: Network, loads: Loads) -> tuple[Floats, Flags]:
    """For each load a dual, and whether it is a ray because no dispatch meets the cuts."""
    worth = cuts.slopes[:, np.concatenate([network.gen_bus, network.buses + network.gen_bus])]
    scale = np.abs(cuts.slopes).max(axis=1).clip(min=np.finfo(float).tiny)
    rows, dispatch = worth / scale[:, None], _EconomicDispatch(network)
    generators = generators_value(network, cuts.slopes)
    duals, is_infeasible = [], []
    for needed in cuts.at(network, loads):
        heights = np.where(cuts.is_ray, -np.inf, needed + generators)
        first = np.argsort(-heights, kind="stable")[:_CUTS_A_ROUND]
        used, weights, is_ray = dispatch.under(rows, needed / scale, first)
        duals.append((weights / scale[used]) @ cuts.duals[used])
        is_infeasible.append(is_ray)
    return np.nan_to_num(duals, posinf=0, neginf=0), np.array(is_infeasible)


class _EconomicDispatch:
    """Its variables are each generator's active output, reactive output and highest cost line."""

    def __init__(self, network: Network) -> None:
        count, self._price = network.generators, typical_price(network)
        identity, nothing = sparse.eye_array(count), sparse.csr_array((count, count))
        costs = costs_of(network)
        outputs = sparse.eye_array(2 * count, 3 * count)
        outputs -= sparse.diags_array(costs.q_per_p, offsets=-count, shape=outputs.shape).tocsr()
        lines = [
            sparse.hstack([sparse.diags_array(slope / self._price), nothing, -identity])
            for slope in network.cost_slope.T
        ]
        intercepts = network.cost_intercept.T / self._price
        limits = np.concatenate([costs.pmax, costs.qmax, -costs.pmin, -costs.qmin])
        upper = np.concatenate([limits, *-intercepts])
        exists = np.isfinite(upper)
        self._matrix = sparse.vstack([outputs, -outputs, *lines], "csr")[exists]
        self._upper = upper[exists]
        curvature = np.concatenate([2 * network.cost_quadratic / self._price, np.zeros(2 * count)])
        self._quadratic = sparse.diags_array(curvature, format="csc")
        self._linear = np.repeat([0.0, 0.0, 1.0], count)

    def under(self, rows: Floats, needed: Floats, used: Integers) -> tuple[Integers, Floats, bool]:
        """The cuts `rows @ outputs >= needed` that bind, their multipliers, and if they clash."""
        for rounds_left in reversed(range(_ROUNDS)):
            outputs, weights, is_infeasible = self._solve(rows[used], needed[used])
            shortfall = needed - rows @ outputs
            shortfall[used] = 0
            worst = np.argsort(-shortfall, kind="stable")[:_CUTS_A_ROUND]
            worst = worst[shortfall[worst] > _NEGLIGIBLE]
            if is_infeasible or not (len(worst) and rounds_left):
                break
            used = np.concatenate([used[weights > _NEGLIGIBLE * weights.max()], worst])
        return used, weights * self._price, is_infeasible

    def _solve(self, rows: Floats, needed: Floats) -> tuple[Floats, Floats, bool]:
        import clarabel

        cuts = np.hstack([-rows, np.zeros((len(rows), rows.shape[1] // 2))])
        matrix = sparse.vstack([sparse.csr_array(cuts), self._matrix], "csc")
        upper = np.concatenate([-needed, self._upper])
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        cones = [clarabel.NonnegativeConeT(len(upper))]
        problem = self._quadratic, self._linear, matrix, upper, cones
        solution = clarabel.DefaultSolver(*problem, settings).solve()
        return (
            np.array(solution.x[: rows.shape[1]]),
            np.array(solution.z[: len(rows)]),
            "PrimalInfeasible" in str(solution.status),
        )
