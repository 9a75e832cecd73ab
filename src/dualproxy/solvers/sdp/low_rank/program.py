"""An SDP relaxation at one load, as a nonlinear program in a few columns of voltages."""

from collections.abc import Iterator
from typing import NamedTuple

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dualproxy.ac.formulas import Derivatives, Formula, Posed, Symbols, Terms
from dualproxy.ac.vectors import Sections
from dualproxy.grid.admittances import Complexes, branch_admittances, bus_admittances
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.matrices import selection
from dualproxy.relaxations.sdp.chords import chords_of
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.supply import demand_of
from dualproxy.solvers.sdp.low_rank import formulas

# A bus with no load and no generator injects no current, which would leave the program no
# interior. So it is allowed the current that absorbs this much power, per unit. The proof is not.
_LEAK = 1e-7
# Injection rows are divided by their bus's admittance, but by no less than this.
_LEAST_ADMITTANCE = 3.0
# `V` stays bounded as `mix` grows, so a tilt alone would gain without end. Each squared `mix`
# costs this times the tilt's square.
_RESTRAINT = 10.0
# A limit on a branch's angle counts as fully used at 0, and as unused with this much room.
_ANGLE_ROOM = 0.5
# For each bus and squared number of columns, on one core of about 2 GHz.
_ITERATION_SECONDS = 4e-5


class Point(NamedTuple):
    """Ipopt's vectors. Each extra column has its own run at the end of each."""

    x: Floats
    of_bounds: Floats
    of_rows: Floats  # of all rows, posed or not


class Program:
    """Its cost is in typical prices.

    The power of each bus is a variable, and so is the stray current of each with an injection row.
    """

    def __init__(
        self,
        relaxation: SdpRelaxation,
        load: Loads,
        extra_columns: int,
        w_ranges: Floats | None = None,
        added: tuple[int, int] = (0, 0),
    ) -> None:
        """`w_ranges` are as for `chords_of`. A subclass has so many `added` variables and rows."""
        self.relaxation, self.extra_columns = relaxation, extra_columns
        network, supply, rows = relaxation.network, relaxation.supply, relaxation.rows
        self._near = np.append(network.from_bus, network.to_bus)
        self._far = np.append(network.to_bus, network.from_bus)
        ff, ft, tf, tt = branch_admittances(network)
        own, mutual = np.append(ff, tt), np.append(ft, tf)
        self._admittances = np.column_stack([own.real, own.imag, mutual.real, mutual.imag])
        self._admittance = np.abs(bus_admittances(network).diagonal()).clip(_LEAST_ADMITTANCE)
        self._demand = demand_of(network, load)
        self._supplied = np.flatnonzero(abs(supply.at_buses).sum(axis=1))

        # A limit on the current implies the one on power that the relaxation has beside it.
        rated = np.isfinite(network.rate) & (network.limits_current == 0)
        self._rated, self._rate = np.flatnonzero(np.tile(rated, 2)), np.tile(network.rate, 2)
        self._angles = np.flatnonzero(rows.exists[rows.groups.angle])
        self._chords = chords = chords_of(relaxation, w_ranges)
        self._is_at_bus = chords.row >= relaxation.injection_rows.start
        self._limited = np.unique(chords.bus[self._is_at_bus])
        self._chord_scale = 1 / np.where(
            self._is_at_bus, self._admittance[chords.bus], np.maximum(chords.constant / 2, 1)
        )

        self.variables = Sections(
            va=network.buses,
            vm=network.buses,
            power=2 * network.buses,
            supply=len(supply.linear),
            added=added[0],
            columns=2 * extra_columns * (network.buses + len(self._limited)),
        )
        self.rows = Sections(
            balance=2 * network.buses,
            supplied=len(self._supplied),
            cost=len(supply.intercepts),
            thermal=len(self._rated),
            angle=len(self._angles),
            chord=len(chords.row),
            added=added[1],
            stray=2 * extra_columns * len(self._limited),
        )

        def by_owner(run: Integers, owners: int) -> Integers:
            """A row for each owner, with its real and then its imaginary parts."""
            return run.reshape(extra_columns, 2, owners).T.reshape(owners, 2 * extra_columns)

        by_bus = by_owner(self.variables["columns"], network.buses + len(self._limited))
        self._mix, self._stray = np.split(by_bus, [network.buses])
        self._of_bus = np.column_stack([self.variables["va"], self.variables["vm"], self._mix])
        self._stray_rows = by_owner(self.rows["stray"], len(self._limited))

    @property
    def iteration_seconds(self) -> float:
        return _ITERATION_SECONDS * self.relaxation.network.buses * (1 + self.extra_columns) ** 2

    def posed(self, watched: Flags) -> Posed:
        """With the rows that are `watched`.

        `mix = 0` is a saddle point. So the cost is tilted at random, by about the one parameter
        for each unit of a branch's stray current over the root of its admittance.
        """
        network = self.relaxation.network
        symbols = Symbols(self.variables.size, 1, int(watched.sum()))
        parts = list(self._parts(symbols, watched))
        curvature, price = self._objective()
        # A column's direction does not depend on how many others there are.
        noise = np.random.default_rng(0).normal(size=(self.extra_columns, 2, network.branches))
        noise = (noise / np.sqrt(np.hypot(network.r, network.x))).T.reshape(network.branches, -1)
        noise[network.open_branches] = 0
        tilt = self.variables.vector()
        np.add.at(tilt, self._mix[self._near], np.vstack([noise, -noise]))
        slope = casadi.DM(price) + symbols.p * casadi.DM(tilt)
        restraint = self.variables.vector()
        restraint[self._mix] = _RESTRAINT
        return symbols.posed(parts, casadi.DM(curvature) + symbols.p**2 * restraint, 0, slope)

    def bounds(self, x: Floats) -> tuple[Floats, Floats]:
        """Of the variables. Turning all of `V` changes nothing, so one bus of each island stays."""
        network, supply = self.relaxation.network, self.relaxation.supply
        lower = self.variables.vector(-np.inf, vm=network.vmin, supply=supply.lower)
        upper = self.variables.vector(np.inf, vm=network.vmax, supply=supply.upper)
        anchors = self._anchors()
        held = np.append(self.variables["va"][anchors], self._mix[anchors])
        lower[held] = upper[held] = x[held]
        fixed = np.delete(self.variables["power"], self._supplied)
        lower[fixed] = upper[fixed] = -np.delete(self._demand, self._supplied)
        return lower, upper

    def row_bounds(self) -> tuple[Floats, Floats]:
        chords, rate = self._chords, self._rate[self._rated]
        at_demand = chords.over_generation(self.relaxation.network.buses) @ self._demand
        supplied, intercepts = -self._demand[self._supplied], self.relaxation.supply.intercepts
        upper = self.rows.vector(
            supplied=supplied,
            cost=np.inf,
            thermal=rate**2 * self._thermal_scale,
            chord=(chords.constant + at_demand) * self._chord_scale + _LEAK * self._is_at_bus,
        )
        lower = self.rows.vector(-np.inf, balance=0, supplied=supplied, cost=intercepts, stray=0)
        return lower, upper

    def start_at(self, dispatch: Dispatches) -> Point:
        """An AC operating point, with no multipliers."""
        network, supply = self.relaxation.network, self.relaxation.supply
        given = {name: values[0] / network.base_mva for name, values in dispatch.arrays.items()}
        sources = [given["pg"], given["qg"] - self.relaxation.costs.q_per_p * given["pg"]]
        if network.dc_lines:
            sources += [given["dc_p"], np.column_stack([given["dc_qf"], given["dc_qt"]]).ravel()]
        chosen = supply.with_costs(np.concatenate(sources))
        x = self.variables.vector(
            va=np.radians(dispatch.arrays["va"][0]),
            vm=dispatch.vm[0],
            power=supply.at_buses @ chosen - self._demand,
            supply=chosen,
        )
        return Point(x, 0 * x, self.rows.vector())

    def widened(self, point: Point) -> Point:
        """A point with fewer columns, and 0 in the new ones."""
        sizes = self.variables.size, self.variables.size, self.rows.size
        pairs = zip(point, sizes, strict=True)
        return Point._make(np.pad(vector, (0, size - len(vector))) for vector, size in pairs)

    def cost(self, point: Point) -> float:
        """In $/h."""
        supply, chosen = self.relaxation.supply, point.x[self.variables["supply"]]
        return float((supply.quadratic * chosen / 2 + supply.linear) @ chosen + supply.constant)

    def voltages(self, point: Point) -> Complexes:
        """`V`."""
        real, imaginary = np.hsplit(point.x[self._mix], [self.extra_columns])
        shares = np.column_stack([np.ones(len(real)), real + 1j * imaginary])
        vm, va = point.x[self.variables["vm"]], point.x[self.variables["va"]]
        return shares * (vm * np.exp(1j * va) / np.linalg.norm(shares, axis=1))[:, None]

    def products(self, point: Point) -> Floats:
        """`W` on the relaxation's pattern."""
        pattern, voltages = self.relaxation.pattern, self.voltages(point)
        across = (voltages[pattern.row] * voltages[pattern.column].conj()).sum(axis=1)
        return np.concatenate([point.x[self.variables["vm"]] ** 2, across.real, across.imag])

    def loadings(self, point: Point) -> Floats:
        """The share of each row's limit that is used. It is NaN for those that must be posed."""
        rows, products = self.relaxation.rows, self.products(point)
        with np.errstate(divide="ignore", invalid="ignore"):
            thermal = np.abs(self._flows(products)) / self._rate[self._rated]
        angle = 1 + (rows.matrix[rows.groups.angle] @ products)[self._angles] / _ANGLE_ROOM
        return self.rows.vector(np.nan, thermal=thermal, angle=angle)

    def multipliers(self, point: Point, added: Floats | float = 0) -> tuple[Floats, Floats]:
        """Those of the relaxation's rows, and the shift of the diagonal.

        `added` is what a subclass's rows and objective put in the Lagrangian, over `W`.
        """
        rows, network = self.relaxation.rows, self.relaxation.network
        y, products = self.relaxation.supply.price * point.of_rows, self.products(point)
        multipliers, w = np.zeros(len(rows)), products[: network.buses]
        np.add.at(multipliers, self._chords.row, y[self.rows["chord"]].clip(0) * self._chord_scale)
        multipliers[rows.groups.angle][self._angles] = y[self.rows["angle"]].clip(0)

        of_flows = np.zeros(2 * network.branches, complex)
        of_squares = y[self.rows["thermal"]] * self._thermal_scale
        of_flows[self._rated] = -2 * of_squares * self._flows(products)
        at_from, at_to = np.split(of_flows, 2)
        multipliers[rows.groups.thermal] = np.r_[at_from.real, at_from.imag, at_to.real, at_to.imag]

        # The relaxation's injection rows hold the power's own square, which is a variable here.
        of_currents = np.zeros(network.buses)
        of_currents[self.relaxation.injections.bus] = multipliers[self.relaxation.injection_rows]
        in_squares = 2 * np.tile(of_currents / w, 2) * point.x[self.variables["power"]]
        multipliers[rows.groups.balance] = y[self.rows["balance"]] - in_squares

        # At an optimum, the shifted form is level in each bus's `vm`.
        pattern, terms = self.relaxation.pattern, (multipliers @ rows.matrix + added) * products
        shared = terms[network.buses :].reshape(2, -1).sum(axis=0) / 2
        ends = np.append(pattern.row, pattern.column)
        at_bus = terms[: network.buses] + np.bincount(ends, np.tile(shared, 2), network.buses)
        return multipliers, -at_bus / w

    def leaked(self, point: Point) -> float:
        """How much less the cost is for the currents that leak, in $/h."""
        of_chords = point.of_rows[self.rows["chord"]][self._is_at_bus]
        return float(self.relaxation.supply.price * _LEAK * of_chords.clip(0).sum())

    def _objective(self) -> tuple[Floats, Floats]:
        """The coefficients of each variable's square, and of the variable."""
        supply, vector = self.relaxation.supply, self.variables.vector
        curvature, price = supply.quadratic / (2 * supply.price), supply.linear / supply.price
        return vector(supply=curvature), vector(supply=price)

    @property
    def _thermal_scale(self) -> Floats:
        return 1 / np.maximum(self._rate[self._rated], 1e-3)

    def _flows(self, products: Floats) -> Complexes:
        """The power into each rated end."""
        rows = self.relaxation.rows
        pf, qf, pt, qt = np.split(-rows.matrix[rows.groups.thermal] @ products, 4)
        return np.append(pf + 1j * qf, pt + 1j * qt)[self._rated]

    def _anchors(self) -> Integers:
        """In each island, the bus with the largest admittance."""
        network = self.relaxation.network
        is_closed = self._admittances[:, 2:].any(axis=1)
        near, far = (selection(bus[is_closed], network.buses) for bus in (self._near, self._far))
        ranked = np.argsort(-self._admittance, kind="stable")
        _, island = connected_components(near.T @ far, directed=False)
        return ranked[np.unique(island[ranked], return_index=True)[1]]

    def _parts(self, symbols: Symbols, watched: Flags) -> Iterator[Derivatives]:
        place = np.append(np.where(watched, np.cumsum(watched) - 1, -1), -1)
        for formula, rows, columns, data in self._uses():
            if rows.size and (is_posed := place[rows[:, 0]] >= 0).any():
                posed = place[rows[is_posed]], columns[is_posed], casadi.DM(data[is_posed].T)
                yield symbols.repeated(formula, *posed)
        linear = self._linear_rows().tocoo()
        rows, columns = (index.astype(np.int64) for index in linear.coords)
        yield symbols.linear(Terms(place[rows], columns, casadi.DM(linear.data)))

    def _uses(self) -> Iterator[tuple[Formula, Integers, Integers, Floats]]:
        """Each formula with its rows, its variables and its data, for each element."""
        network, variables, rows = self.relaxation.network, self.variables, self.rows
        of_bus = self._of_bus
        of_end = np.hstack([of_bus[self._near], of_bus[self._far]])
        yield formulas.branch, *self._branches(of_end)
        balance, shunts = rows["balance"].reshape(2, -1).T, np.c_[network.gs, network.bs]
        yield formulas.shunt_power, balance, variables["vm"][:, None], shunts
        data = np.column_stack([self._admittances[self._rated], self._thermal_scale])
        yield formulas.squared_power, rows["thermal"][:, None], of_end[self._rated], data

        side = np.where(self._angles < network.branches, 1.0, -1.0)
        tangent = np.tan(np.append(network.angle_min, network.angle_max)[self._angles])
        columns, data = of_end[self._angles % network.branches], np.c_[side * tangent, -side]
        yield formulas.weighted_product, rows["angle"][:, None], columns, data

        chords, at_bus = self._chords, self._is_at_bus
        bus, power = chords.bus[at_bus], variables["power"].reshape(2, -1).T
        stray = self._stray[np.searchsorted(self._limited, bus)]
        columns = np.hstack([power[bus], of_bus[bus, 1:], stray])
        data = np.column_stack([self._chord_scale, chords.falling, chords.rising])[at_bus]
        yield formulas.bus_chord, rows["chord"][at_bus, None], columns, data

    def _branches(self, of_end: Integers) -> tuple[Integers, Integers, Floats]:
        """The rows, variables and data of `formulas.branch`. A row that does not exist is -1."""
        network, rows, near = self.relaxation.network, self.rows, self._near
        at_end = ~self._is_at_bus
        end = self._chords.row[at_end] - self.relaxation.rows.groups.current.start
        chord_row, chord_data = np.full(len(near), -1), np.zeros((len(near), 2))
        chord_row[end] = rows["chord"][at_end]
        chord_data[end] = np.column_stack([self._chords.falling, self._chord_scale])[at_end]
        stray_rows = np.full((network.buses, 2 * self.extra_columns), -1)
        stray_rows[self._limited] = self._stray_rows

        balance = rows["balance"].reshape(2, -1).T
        end_rows = np.column_stack([balance[near], chord_row, stray_rows[near]])
        data = np.column_stack([self._admittances, chord_data, self._admittance[near] ** -0.5])
        both_rows, both_data = (np.hstack(np.split(table, 2)) for table in (end_rows, data))
        return both_rows, of_end[: network.branches], both_data

    def _linear_rows(self) -> sparse.csr_array:
        supply, variables, rows = self.relaxation.supply, self.variables, self.rows
        power, chosen = (selection(variables[name], variables.size) for name in ("power", "supply"))
        parts = [
            (rows["balance"], -power),
            (rows["supplied"], (power - supply.at_buses @ chosen)[self._supplied]),
            (rows["cost"], supply.above_lines @ chosen),
            (self._stray_rows.ravel(), -selection(self._stray.ravel(), variables.size)),
        ]
        return sum(selection(where, rows.size).T @ matrix for where, matrix in parts)
