"""One instance as numbers for the model: bounds, parameters, starting points and the objective."""

from typing import NamedTuple

import numpy as np

from dualproxy.ac.flows import Flows
from dualproxy.ac.grids import Grids
from dualproxy.ac.vectors import parameters_of, rows_of, variables_of
from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price

# Weighs a squared distance per unit, so that even a small repair is far above Ipopt's tolerance.
_DISTANCE_WEIGHT = 100.0
# A set-point this far beyond its limit, per unit, is taken to stand there.
_FARTHEST_TARGET = 100.0


class Objective(NamedTuple):
    """The model's parameters of these names."""

    curvature: Floats
    target: Floats
    price: Floats


class Problem:
    """`grids` holds one instance. Points are vectors of the model's variables."""

    def __init__(self, grids: Grids) -> None:
        self.grids, self.network = grids, grids.network
        self.variables, self.rows = variables_of(self.network), rows_of(self.network)
        self.cost_unit = typical_price(self.network)
        network, (qmin, qmax) = self.network, grids.reactive_limits
        fixed = grids.fixed_angles[0]
        va_min, va_max = (np.where(np.isnan(fixed), free, fixed) for free in (-np.inf, np.inf))
        self.lower = self.variables.vector(
            -np.inf, va=va_min, vm=grids.vmin, pg=grids.pmin, dc_p=network.dc_pmin, reactive=qmin
        )
        self.upper = self.variables.vector(
            np.inf, va=va_max, vm=grids.vmax, pg=grids.pmax, dc_p=network.dc_pmax, reactive=qmax
        )

    def cost(self) -> Objective:
        """In units of a typical price, and without the constant terms of polynomial costs."""
        vector, (quadratic, slope, _) = self.variables.vector, self.grids.cost_terms
        is_piecewise = len(self.variables["cost"]) > 0
        price = vector(cost=1) if is_piecewise else vector(pg=slope / self.cost_unit)
        return Objective(vector(pg=quadratic / self.cost_unit), vector(), price)

    def distance(self, point: Floats) -> Objective:
        """The squared distance from the set-points of a point, where they are not NaN."""
        is_set_point = self.variables.vector(pg=1, dc_p=1, vm=self.grids.holds_voltage) > 0
        target = np.clip(point, self.lower - _FARTHEST_TARGET, self.upper + _FARTHEST_TARGET)
        counts = is_set_point & np.isfinite(target)
        # Without a price, nothing would keep the variables for costs from growing.
        price = self.variables.vector(cost=1e-8)
        return Objective(
            np.where(counts, _DISTANCE_WEIGHT, 0.0), np.where(counts, target, 0), price
        )

    def parameters(self, objective: Objective) -> Floats:
        grids = self.grids
        by_branch = np.stack([grids.own[0], grids.mutual[0]]).reshape(2, 2, -1).T
        slope = grids.cost_terms[1].ravel()[: len(self.rows["cost"])]
        return parameters_of(self.network).vector(
            **objective._asdict(),
            admittances=np.stack([by_branch.real, by_branch.imag], axis=-1),
            gs=grids.shunt.real,
            bs=grids.shunt.imag,
            slope=slope / self.cost_unit,
        )

    def row_bounds(self, free_idle_islands: bool) -> tuple[Floats, Floats]:
        """An island is idle in active or reactive power if nothing in it can move that power.

        It balances of itself or hardly ever, and then its equations are dependent, which stalls
        Ipopt. `free_idle_islands` leaves out its slack bus's equation.
        """
        grids, network = self.grids, self.network
        fixed_losses = np.bincount(network.dc_to_bus, network.dc_loss_fixed, network.buses)
        balance = {"active": -grids.pd - fixed_losses, "reactive": -grids.qd}
        # Where neither output can move, the row would have no variable.
        can_move = (grids.pmax > grids.pmin) | (grids.qmax > grids.qmin)
        leeway = np.where(can_move[0, network.tied_gen], 0, np.inf)
        lower = self.rows.vector(
            -np.inf,
            **balance,
            power_factor=-leeway,
            cost=self._intercepts()[: len(self.rows["cost"])],
            angle=grids.angle_min,
        )
        upper = self.rows.vector(
            np.inf,
            **balance,
            power_factor=leeway,
            thermal=np.tile(grids.rate, 2) ** 2,
            angle=grids.angle_max,
        )
        if free_idle_islands:
            moves_active = grids.wiring.generators.total(grids.pmax > grids.pmin)[0] > 0
            moves_active[network.dc_ends[network.dc_pmax > network.dc_pmin]] = True
            reactive = self.variables["reactive"]
            moves_reactive = grids.wiring.sources.bus[self.upper[reactive] > self.lower[reactive]]
            for name, moves in (("active", moves_active), ("reactive", moves_reactive)):
                is_idle = ~np.isin(grids.islands[0], grids.islands[0, moves])
                rows = self.rows[name][is_idle & grids.is_slack[0]]
                lower[rows], upper[rows] = -np.inf, np.inf
        return lower, upper

    def lacks_generation(self) -> bool:
        """Whether some island's load is plainly above all that it can make."""
        grids, network = self.grids, self.network
        if network.dc_lines or any((part < 0).any() for part in grids.passive_parts(True)):
            return False
        spare = grids.wiring.generators.total(grids.pmax) - grids.pd
        return bool((np.bincount(grids.islands[0], spare[0]) < -1e-6).any())

    def flat_start(self) -> Floats:
        """The voltages of the grid without load, and outputs in the middle of their ranges."""
        bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        middle = (np.where(bounded, self.lower, 0) + np.where(bounded, self.upper, 0)) / 2
        ones = np.ones(self.network.buses)
        vm, va = self.grids.no_load_voltages(target=ones, pull=ones)
        middle[self.variables["vm"]], middle[self.variables["va"]] = vm, va
        return self.start_from(middle)

    def proportional_start(self) -> Floats:
        """The flat start, with the load shared in proportion to the generators' ranges."""
        point, pg, load = self.flat_start(), self.variables["pg"], self.grids.pd.sum()
        ranges = np.minimum(self.upper[pg] - self.lower[pg], abs(load))
        if ranges.any():
            point[pg] += (load - point[pg].sum()) * ranges / ranges.sum()
        return self.start_from(point)

    def start_from(self, point: Floats) -> Floats:
        """The point within its bounds, turned to the fixed angles, with each cost on its curve."""
        start, va = point.copy(), self.variables["va"]
        start[va] = self.grids.turned_to_fixed_angles(point[va])
        start = np.clip(start, self.lower, self.upper)
        if len(self.variables["cost"]):
            _, slope, intercept = self.grids.cost_terms
            lines = slope[0] * start[self.variables["pg"], None] + intercept[0]
            start[self.variables["cost"]] = lines.max(axis=1) / self.cost_unit
        return start

    def loadings(self, point: Floats) -> Floats:
        """The share of each row's limit that is used, above 1 if it is broken. NaN if it is not
        a branch's limit.
        """
        grids, network = self.grids, self.network
        va, vm = point[self.variables["va"]], point[self.variables["vm"]]
        across = va[network.from_bus] - va[network.to_bus]
        room = np.minimum(grids.angle_max[0] - across, across - grids.angle_min[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            angles = np.where(room < 0, np.inf, np.abs(across) / (np.abs(across) + room))
            thermal = Flows(grids, vm[None], va[None]).rated[0] / np.tile(grids.rate[0], 2)
        return self.rows.vector(np.nan, thermal=thermal, angle=angles)

    def _intercepts(self) -> Floats:
        """The lower bounds of the rows for cost lines. A repeated line has none."""
        _, slope, intercept = self.grids.cost_terms
        is_new = np.diff(slope, prepend=np.nan) != 0
        is_new = is_new | (np.diff(intercept, prepend=np.nan) != 0)
        return np.where(is_new, intercept / self.cost_unit, -np.inf).ravel()
