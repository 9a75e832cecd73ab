"""The relaxation as a conic problem, and the way back from a solver's multipliers to a point."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.admittances import power_per_rate
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import typical_price
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.sdp.blocks import Blocks, differences, distances, semidefinite_blocks
from dualproxy.relaxations.sdp.rounding import TINY
from dualproxy.relaxations.soc.conic import selection, times, variable_blocks

if TYPE_CHECKING:
    from dualproxy.relaxations.sdp.relaxation import SdpRelaxation

# A bus with no load and no generator injects no current, which would leave its block no interior.
# So a solver is allowed this much squared current, per unit. The proof does not allow it.
_LEAK = 1e-4


class _Variables(NamedTuple):
    """Matrices that give each quantity from the solver's vector."""

    products: sparse.csr_array  # W
    pg: sparse.csr_array
    qg: sparse.csr_array
    dc_p: sparse.csr_array
    dc_q: sparse.csr_array
    cost: sparse.csr_array  # of each generator with several cost lines, in typical prices
    shed: sparse.csr_array  # scaled so that its square costs one typical price


class _Rows(NamedTuple):
    """`matrix @ x + constant`: `sign` times the relaxation's row `origin`, which is -1 if none."""

    matrix: sparse.csr_array
    constant: Floats
    origin: Integers
    sign: Floats


class ConicForm:
    """Minimise `x' diag(quadratic) x / 2 + linear' x + constant`, in $/h, with
    `matrix @ x + offset` in the cones: zero, non-negative, thermal, and then the blocks'.

    With a `shedding_penalty`, shedding a share s of a bus's nominal active load costs
    `penalty * s**2` times the whole nominal load at the typical price.
    """

    def __init__(self, relaxation: "SdpRelaxation", shedding_penalty: float | None = None) -> None:
        self.relaxation, network, pattern = relaxation, relaxation.network, relaxation.pattern
        self.price = typical_price(network)
        piecewise = network.cost_slope[:, 0] != network.cost_slope[:, -1]
        self._shedding = _shedding(network, shedding_penalty)
        sizes = [pattern.size, network.generators, network.generators, network.dc_lines]
        sizes += [2 * network.dc_lines, int(piecewise.sum()), self._shedding.shape[1]]
        voltages, *others = variable_blocks(sizes)
        distance = distances(network, pattern)
        self._x = x = _Variables(differences(pattern, distance) @ voltages, *others)

        self.quadratic = x.pg.T @ (2 * network.cost_quadratic) + 2 * self.price * x.shed.sum(axis=0)
        self.linear = x.pg.T @ np.where(piecewise, 0, network.cost_slope[:, 0])
        self.linear += self.price * x.cost.sum(axis=0)
        self.constant = float(network.cost_intercept[~piecewise, 0].sum())

        groups = relaxation.rows.groups
        balance = self._posed(groups.balance)
        supply = _supply(network, x) + self._shedding @ x.shed
        costs = relaxation.costs
        fixed, bounded = zip(
            _limits(x.products[: network.buses], network.vmin**2, network.vmax**2),
            _limits(x.pg, costs.pmin, costs.pmax),
            _limits(x.qg - times(costs.q_per_p, x.pg), costs.qmin, costs.qmax),
            _limits(x.dc_p, network.dc_pmin, network.dc_pmax),
            _limits(x.dc_q, network.dc_qmin.ravel(), network.dc_qmax.ravel()),
            strict=True,
        )
        equalities = [balance._replace(matrix=balance.matrix + supply), *fixed]
        cost_lines = _cost_lines(network, x, np.flatnonzero(piecewise), self.price)
        inequalities = [*bounded, cost_lines, self._posed(groups.angle), self._currents()]
        thermal = self._thermal()
        self.blocks = blocks = semidefinite_blocks(pattern, distance)
        semidefinite = _plain(blocks.matrix @ x.products, np.zeros(blocks.matrix.shape[0]))

        self.equalities = sum(len(rows.constant) for rows in equalities)
        self.inequalities = sum(len(rows.constant) for rows in inequalities)
        self.thermal_cones = len(thermal.constant) // 3
        self._rows = _stacked([*equalities, *inequalities, thermal, semidefinite])
        self.matrix = _with_full_blocks(self._rows.matrix, blocks)

    def offset(self, pd: Floats, qd: Floats) -> Floats:
        """For a load in MW and MVAr."""
        network, limits = self.relaxation.network, self.relaxation.limits
        added = np.zeros(len(self.relaxation.rows))
        added[: 2 * network.buses] = np.concatenate([pd, qd]) / network.base_mva
        np.add.at(added, network.dc_to_bus, network.dc_loss_fixed)
        injections = added[self.relaxation.injection_rows]
        exceeded = limits.exceeded_by(Loads.single(pd, qd))
        injections -= _LEAK
        injections[exceeded] -= limits.excess(pd, qd, exceeded)
        return self._rows.constant + self._rows.sign * added[self._rows.origin]

    def products(self, x: Floats) -> Floats:
        """The solver's `W`."""
        return self._x.products @ x

    def multipliers(self, duals: Floats) -> tuple[Floats, Floats]:
        """From the solver's, those of the relaxation's rows, and the shift of the diagonal."""
        rows, matrix, blocks = self._rows, self.relaxation.rows.matrix, self.blocks.matrix
        multipliers = np.zeros(matrix.shape[0])
        posed = rows.origin >= 0
        multipliers[rows.origin[posed]] = -(rows.sign * duals)[posed]
        # The blocks' duals are exactly semidefinite, so the shift takes what they leave.
        left = duals[-blocks.shape[0] :] @ blocks - multipliers @ matrix
        return multipliers, (left @ self._x.products)[: self.relaxation.network.buses]

    def concessions(self, point: Floats) -> float:
        """How much less a point is worth where load may be shed and currents leak, in $/h."""
        revenue = point[: self._shedding.shape[0]] @ self._shedding
        leaked = point[self.relaxation.injection_rows].sum() * _LEAK
        return float(revenue @ revenue / (4 * self.price) + leaked)

    def _posed(self, group: slice) -> _Rows:
        rows = self.relaxation.rows
        origin = group.start + np.flatnonzero(rows.exists[group])
        matrix = -rows.matrix[origin] @ self._x.products
        return _Rows(matrix, np.zeros(len(origin)), origin, -np.ones(len(origin)))

    def _currents(self) -> _Rows:
        """`1 / w` is at most its chord between the limits of `w`."""
        network, group = self.relaxation.network, self.relaxation.rows.groups.current
        rows = self._posed(group)
        posed = rows.origin - group.start
        caps = self.relaxation.rows.caps[posed]
        low, high = np.maximum(network.vmin**2, TINY), network.vmax**2
        falling = caps @ times(1 / (low * high), self._x.products[: network.buses])
        constant = self.relaxation.rows.ceilings[posed] + caps @ (1 / low + 1 / high)
        chord = rows._replace(matrix=rows.matrix - falling, constant=constant)
        return _scaled(chord, 1 / np.maximum(constant, 1))

    def _thermal(self) -> _Rows:
        network = self.relaxation.network
        rate = (network.rate * power_per_rate(network))[:, np.isfinite(network.rate)].ravel()
        flows = self._posed(self.relaxation.rows.groups.thermal)
        heads = _plain(sparse.csr_array((len(rate), flows.matrix.shape[1])), rate)
        pf, qf, pt, qt, from_head, to_head = np.arange(3 * len(rate)).reshape(6, -1)
        order = np.stack([from_head, pf, qf, to_head, pt, qt], axis=1).ravel()
        matrix, constant, origin, sign = _stacked([flows, heads])
        return _Rows(matrix[order], constant[order], origin[order], sign[order])


def _with_full_blocks(matrix: sparse.csr_array, blocks: Blocks) -> sparse.csc_array:
    """The matrix, with zeros stored so that all rows of a block have the same columns.

    Clarabel's ordering then eliminates each block before its variables. Otherwise it pivots on
    those first, where there is only its regularisation, and joins the blocks that share them.
    """
    terms = matrix.tocoo()
    terms.eliminate_zeros()
    rows, columns, stop = [terms.row], [terms.col], matrix.shape[0] - sum(blocks.heights)
    for height in blocks.heights:
        start, stop = stop, stop + height
        used = np.unique(matrix.indices[matrix.indptr[start] : matrix.indptr[stop]])
        rows.append(np.repeat(np.arange(start, stop), len(used)))
        columns.append(np.tile(used, height))
    places = np.concatenate(rows), np.concatenate(columns)
    values = np.pad(terms.data, (0, len(places[0]) - terms.nnz))
    return sparse.csc_array((values, places), shape=matrix.shape)


def _shedding(network: Network, penalty: float | None) -> sparse.csr_array:
    """What one unit of each shedding variable supplies to the rows of the power balance."""
    bus = np.flatnonzero(network.pd if penalty else [])
    load = network.pd[bus] / network.base_mva
    unit = load / np.sqrt((penalty or 0) * np.abs(load).sum())
    return times(unit, selection(bus, 2 * network.buses)).T


def _supply(network: Network, x: _Variables) -> sparse.csr_array:
    def at(bus: Integers) -> sparse.csr_array:
        return selection(bus, network.buses).T

    active = at(network.gen_bus) @ x.pg - at(network.dc_from_bus) @ x.dc_p
    active += at(network.dc_to_bus) @ times(1 - network.dc_loss_share, x.dc_p)
    reactive = at(network.gen_bus) @ x.qg + at(network.dc_ends.ravel()) @ x.dc_q
    return sparse.vstack([active, reactive], "csr")


def _limits(quantity: sparse.csr_array, low: Floats, high: Floats) -> tuple[_Rows, _Rows]:
    """Equalities where the two limits meet, and inequalities for the other finite ones."""
    fixed = low == high
    lower, upper = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    sides = [_plain(quantity[lower], -low[lower]), _plain(-quantity[upper], high[upper])]
    return _plain(quantity[fixed], -low[fixed]), _stacked(sides)


def _cost_lines(network: Network, x: _Variables, piecewise: Integers, price: float) -> _Rows:
    slopes, intercepts = network.cost_slope[piecewise], network.cost_intercept[piecewise]
    generator, line = np.nonzero(np.diff(slopes, prepend=-np.inf) > 0)
    above = x.cost[generator] - times(slopes[generator, line] / price, x.pg[piecewise[generator]])
    return _plain(above, -intercepts[generator, line] / price)


def _plain(matrix: sparse.csr_array, constant: Floats) -> _Rows:
    return _Rows(matrix, constant, np.full(len(constant), -1), np.zeros(len(constant)))


def _scaled(rows: _Rows, factor: Floats) -> _Rows:
    return _Rows(
        times(factor, rows.matrix), factor * rows.constant, rows.origin, factor * rows.sign
    )


def _stacked(parts: list[_Rows]) -> _Rows:
    matrices, *vectors = zip(*parts, strict=True)
    return _Rows(sparse.vstack(matrices, "csr"), *map(np.concatenate, vectors))
