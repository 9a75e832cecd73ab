"""Chooses, one by one, the loads of a pool whose duals are most worth knowing."""

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.proxies.bank.findings import PLANE, RAY, Finding
from dualproxy.proxies.bank.planes import Planes
from dualproxy.proxies.bank.spread import GOLDEN_RATIO
from dualproxy.relaxations.interface import Relaxation

# Until a ray shows where the edge of feasibility is, it is sought among the highest loads.
_SEARCH_FOR_AN_EDGE = 64
# Any surprise beyond this is a plane of an infeasible load, and no more worth following.
_LARGEST_SURPRISE = 0.05


def pool_size(network: Network) -> int:
    """Enough loads to show the rare ones, but at most 160 MB of them."""
    return min(30_000, max(300, 10_000_000 // network.buses))


class Explorer:
    """Takes turns between covering the pool and going where the bound is likely to be weakest."""

    def __init__(self, relaxation: Relaxation, pool: Loads) -> None:
        self.relaxation, self.pool = relaxation, pool
        self.open = np.ones(len(pool), bool)  # neither tried nor proved infeasible
        self._by_total = np.argsort(pool.pd.sum(axis=1), kind="stable")
        # For each plane: the row that it was solved at, its dual, and its height over the pool.
        self._rows: list[int] = []
        self._duals: list[Floats] = []
        self._heights: list[Floats] = []
        self._bound = np.full(len(pool), -np.inf)
        self._winner = np.zeros(len(pool), int)
        self._has_ray = False
        self._edge = np.full(len(pool), -np.inf)  # the highest ray; 0 at the edge of feasibility

    def record(self, row: int, finding: Finding) -> None:
        self.open[row] = False
        dual = finding.dual[None]
        if finding.kind == PLANE:
            height = Planes(self.relaxation, dual).estimates(self.pool)[:, 0]
            self._winner[height > self._bound] = len(self._heights)
            self._bound = np.maximum(self._bound, height)
            self._rows.append(row)
            self._duals.append(finding.dual)
            self._heights.append(height)
        elif finding.kind == RAY:
            height = Planes(self.relaxation.without_costs, dual).estimates(self.pool)[:, 0]
            self._has_ray, self._edge = True, np.maximum(self._edge, height)
            self.open &= self._edge <= 0

    def choose(self, turn: int) -> int | None:
        """The next row to solve, if any is left. Earlier ones may still be being solved."""
        if not self.open.any():
            return None
        row = int(self._row_for(turn))
        self.open[row] = False
        return row

    def _row_for(self, turn: int) -> int:
        random = np.random.default_rng(turn)
        by_total = self._by_total[self.open[self._by_total]]
        if turn < 2:
            return by_total[-1] if turn == 0 else by_total[0]
        cycle, place = divmod(turn, 5)
        if len(self._heights) < 4 or place == 0:
            spread = turn if len(self._heights) < 4 else cycle + 3
            return by_total[int(spread * GOLDEN_RATIO % 1 * len(by_total))]
        if place in (1, 4) and self._has_ray:
            return self._near_the_edge(random)
        if place == 1 and turn < _SEARCH_FOR_AN_EDGE:
            return random.choice(by_total[-len(by_total) // 20 :])
        if place == 2:
            return self._where_blending_gains_most(random)
        return self._beside_a_surprise(random)

    def _nearest_the_edge(self) -> np.ndarray:
        rows = np.flatnonzero(self.open)
        return rows[np.argsort(-self._edge[rows], kind="stable")]

    def _near_the_edge(self, random: np.random.Generator) -> int:
        """Prices blow up at the edge, so its distance is drawn on a logarithmic scale."""
        rows = self._nearest_the_edge()
        return rows[int(max(1, 0.04 * len(rows)) ** random.uniform(0.2, 1)) - 1]

    def _beside_a_surprise(self, random: np.random.Generator) -> int:
        """A load under a plane that stands far above all others at its own load."""
        rows = np.array(self._rows)
        heights = np.array([height[rows] for height in self._heights])
        own = heights.diagonal().copy()
        np.fill_diagonal(heights, -np.inf)
        surprise = ((own - heights.max(axis=0)) / (np.abs(own) + 1)).clip(1e-15, _LARGEST_SURPRISE)
        weight = surprise * np.sqrt(np.bincount(self._winner[self.open], minlength=len(rows)))
        plane = random.choice(len(rows), p=weight / weight.sum())
        return random.choice(np.flatnonzero(self.open & (self._winner == plane)))

    def _where_blending_gains_most(self, random: np.random.Generator) -> int:
        """What a blend adds to the best plane is a floor under that plane's gap."""
        rows = np.flatnonzero(self.open)
        if self._has_ray and random.random() < 0.7:
            rows = self._nearest_the_edge()[: len(rows) // 20 + 1]
        rows = random.choice(rows, min(len(rows), 128), replace=False)
        planes = Planes(self.relaxation, np.array(self._duals))
        gain = planes.best(self.pool[rows], blend=4).bound - self._bound[rows]
        return rows[np.argmax(gain / (np.abs(self._bound[rows]) + 1))]
