"""The cheapest dispatch that Ipopt has found for an instance."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from dualproxy import clock
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.closing.quantities import Quantities
from dualproxy.closing.subproblems import RelaxedPoint
from dualproxy.grid.admittances import bus_admittances
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.relaxations.matrices import selection, times
from dualproxy.relaxations.sdp.entries import Entries


class Incumbent:
    def __init__(self, network: Network, pd: Floats, qd: Floats, deadline: float) -> None:
        self.cost: float | None = None
        self.point: Dispatches | None = None
        self.reactive_prices = np.zeros(network.buses)
        self.seconds = 0.0  # spent on looking
        self._network, self._instance = network, Instances.single(pd, qd)
        self._deadline, self._quantities = deadline, Quantities(network)
        self._solver = LocalSolver(network, deadline=deadline)
        self._random, self._starts = np.random.default_rng(0), 0

    def look_near(self, solution: RelaxedPoint) -> None:
        """Every other start is shaken, to reach other local optima."""
        began = clock.now()
        if began >= self._deadline:
            return
        start = self._start(solution.entries, solution.products, shaken=self._starts % 2 == 1)
        point, prices = self._solver.optimise_with_prices(self._instance, start)
        checks = check(self._network, self._instance, point)
        if checks.feasible[0] and (self.cost is None or checks.cost[0] < self.cost):
            self.cost, self.point = float(checks.cost[0]), point
            self.reactive_prices = prices.reactive[0]
        self._starts += 1
        self.seconds += clock.now() - began

    def _start(self, entries: Entries, products: Floats, shaken: bool) -> Dispatches:
        network = self._network
        vm, va = np.sqrt(np.abs(products[: network.buses])), self._angles(entries, products)
        admittances = bus_admittances(network).tocoo()
        (bus, other), terms = admittances.coords, admittances.data.conj()
        active, reactive = (
            entries.real_parts(network.buses, bus, part * terms, bus, other) @ products
            for part in (1, -1j)
        )
        base = network.base_mva
        pg = self._shared(active + self._instance.pd[0] / base, network.pmin, network.pmax)
        qg = self._shared(reactive + self._instance.qd[0] / base, network.qmin, network.qmax)
        if shaken:
            vm = self._random.uniform(np.maximum(network.vmin, 0.8 * vm), network.vmax)
            va, pg = va * self._random.uniform(), pg * self._random.uniform(0.5, 1.5, len(pg))
        values = {"pg": pg * base, "qg": qg * base, "vm": vm, "va": np.degrees(va)}
        if network.dc_lines:
            values |= dict.fromkeys(("dc_p", "dc_qf", "dc_qt"), np.zeros(network.dc_lines))
        return Dispatches(**{name: row[None] for name, row in values.items()})

    def _angles(self, entries: Entries, products: Floats) -> Floats:
        """Those that fit the angles of `W` best, above all across strong branches."""
        quantities, buses = self._quantities, self._network.buses
        _, _, re, im = quantities.points(entries, products).T
        across = selection(quantities.first, buses) - selection(quantities.second, buses)
        weighted = times(quantities.admittance, across).T
        system = weighted @ across + 1e-8 * sparse.eye_array(buses)
        return spsolve(system.tocsc(), weighted @ np.arctan2(im, re))

    def _shared(self, at_buses: Floats, low: Floats, high: Floats) -> Floats:
        """Each bus's generation, among its generators in proportion to their ranges."""
        bus, buses = self._network.gen_bus, self._network.buses
        low, high = np.clip([low, high], -100, 100)
        least, most = np.bincount(bus, low, buses), np.bincount(bus, high, buses)
        share = (at_buses - least) / np.maximum(most - least, 1e-9)
        return low + (high - low) * share.clip(0, 1)[bus]
