"""The relaxation as a conic problem, and the way back from a solver's multipliers to a dual."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.admittances import bus_admittances, power_per_rate
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.matrices import selection, times, variable_blocks
from dualproxy.relaxations.sdp.chords import Chords, chords_of
from dualproxy.relaxations.sdp.cones import block_cone, cone_rows, differences, distances
from dualproxy.relaxations.sdp.entries import Entries
from dualproxy.relaxations.sdp.program import Cone, ConeProgram
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.supply import demand_of

# A bus with no load and no generator injects no current, which would leave its block no interior.
# So a solver is allowed this much squared current, per unit. The proof does not allow it.
_LEAK = 1e-4
# On a large grid, the multipliers at very short branches would still outgrow the solver's digits.
# There it is allowed at least the squared current that absorbs this much power, per unit.
_LEAKED_POWER = 3e-5
# A solver's error in the price of the power that a pair of buses absorbs reaches the proof divided
# by the pair's impedance. So on a large grid that power earns a little, which leaves the dual room
# for the error: this many typical prices over the impedance, and at most the second figure.
_REWARD, _MOST_REWARD = 3e-8, 3e-4


class Variables(NamedTuple):
    """Matrices that give each quantity from the solver's vector."""

    products: sparse.csr_array  # W on the relaxation's pattern, and 0 where the solver has none
    supply: sparse.csr_array  # the vector of `Supply`
    shed: sparse.csr_array  # scaled so that its square costs one typical price


class _Constraints(NamedTuple):
    """`matrix @ x + constant`: `sign` times the relaxation's row `origin`, which is -1 if none."""

    matrix: sparse.csr_array
    constant: Floats
    origin: Integers
    sign: Floats


class ConicForm:
    """The relaxation for any load, with its cost in $/h.

    With a `shedding_penalty`, shedding a share s of a bus's nominal active load costs
    `penalty * s**2` times the whole nominal load at the typical price.
    """

    def __init__(self, relaxation: SdpRelaxation, shedding_penalty: float | None = None) -> None:
        self.relaxation, network, blocks = relaxation, relaxation.network, relaxation.blocks
        entries, self._leaks = _entries(relaxation), _leaks(relaxation)
        supply = relaxation.supply
        self.price, self.sheds = supply.price, bool(shedding_penalty)
        self._shedding = _shedding(network, shedding_penalty)
        sizes = [entries.size, len(supply.linear), self._shedding.shape[1]]
        voltages, *others = variable_blocks(sizes)
        distance = distances(network, entries, blocks)
        own = differences(entries, distance) @ voltages
        self.variables = x = Variables(relaxation.pattern.taken_from(entries) @ own, *others)

        quadratic = x.supply.T @ supply.quadratic + 2 * self.price * x.shed.sum(axis=0)
        linear = x.supply.T @ supply.linear
        if relaxation.small_blocks:
            absorbed = network.buses + np.arange(len(distance))
            linear[absorbed] -= self.price * np.minimum(_REWARD / distance, _MOST_REWARD)
        self._cost = quadratic, linear, supply.constant

        groups = relaxation.rows.groups
        balance = self._posed(groups.balance)
        supplied = supply.at_buses @ x.supply + self._shedding @ x.shed
        fixed, bounded = zip(
            _limits(x.products[: network.buses], network.vmin**2, network.vmax**2),
            _limits(x.supply, supply.lower, supply.upper),
            strict=True,
        )
        equalities = [balance._replace(matrix=balance.matrix + supplied), *fixed]
        cost_lines = _plain(supply.above_lines @ x.supply, -supply.intercepts)
        inequalities = [*bounded, cost_lines, self._posed(groups.angle), self._currents()]
        thermal = self._thermal()
        self._in_blocks = cone_rows(entries, distance, blocks) @ own
        semidefinite = _plain(self._in_blocks, np.zeros(self._in_blocks.shape[0]))

        of_blocks = [block_cone(size) for size in blocks.sizes.tolist()]
        self._cones = (
            Cone("zero", sum(len(rows.constant) for rows in equalities)),
            Cone("non-negative", sum(len(rows.constant) for rows in inequalities)),
            *[Cone("second-order", 3)] * (len(thermal.constant) // 3),
            *of_blocks,
        )
        self._rows = _stacked([*equalities, *inequalities, thermal, semidefinite])
        self._matrix = _with_full_blocks(self._rows.matrix, [cone.height for cone in of_blocks])

    def program(self, pd: Floats, qd: Floats) -> ConeProgram:
        """For a load in MW and MVAr."""
        return ConeProgram(*self._cost, self._matrix, self._offset(pd, qd), self._cones, self.price)

    def multipliers(self, of_cones: Floats, added: Floats | None = None) -> tuple[Floats, Floats]:
        """From the solver's, those of the relaxation's rows, and the shift of the diagonal.

        `added` is what a caller's own rows and objective put in the Lagrangian, over `W`.
        """
        rows, matrix = self._rows, self.relaxation.rows.matrix
        of_cones, buses = of_cones[: len(rows.constant)], self.relaxation.network.buses
        posed, multipliers = rows.origin >= 0, np.zeros(matrix.shape[0])
        np.subtract.at(multipliers, rows.origin[posed], (rows.sign * of_cones)[posed])
        coefficients = multipliers @ matrix + (0 if added is None else added)
        # The blocks' multipliers are exactly semidefinite, so the shift takes what they leave.
        of_blocks = of_cones[len(of_cones) - self._in_blocks.shape[0] :] @ self._in_blocks
        return multipliers, (of_blocks - coefficients @ self.variables.products)[:buses]

    def room_under(self, chords: Chords) -> sparse.csr_array:
        """With their `constant`, this gives how far each current is below its chord."""
        x, relaxation = self.variables, self.relaxation
        rising = chords.over_generation(relaxation.network.buses) @ relaxation.supply.at_buses
        used = relaxation.rows.matrix[chords.row] @ x.products
        return rising @ x.supply - times(chords.falling, x.products[chords.bus]) - used

    def concessions(self, dual: Floats) -> float:
        """How much less a dual is worth where load may be shed and currents leak, in $/h."""
        revenue = dual[: self._shedding.shape[0]] @ self._shedding
        leaked = dual[self.relaxation.injection_rows] @ self._leaks
        return float(revenue @ revenue / (4 * self.price) + leaked)

    def _offset(self, pd: Floats, qd: Floats) -> Floats:
        network, limits = self.relaxation.network, self.relaxation.limits
        added = np.zeros(len(self.relaxation.rows))
        added[: 2 * network.buses] = demand_of(network, load := Loads.single(pd, qd))
        injections = added[self.relaxation.injection_rows]
        exceeded = limits.exceeded_by(load)
        injections -= self._leaks
        injections[exceeded] -= limits.excess(pd, qd, exceeded)
        return self._rows.constant + self._rows.sign * added[self._rows.origin]

    def _posed(self, group: slice) -> _Constraints:
        rows = self.relaxation.rows
        origin = group.start + np.flatnonzero(rows.exists[group])
        matrix = -rows.matrix[origin] @ self.variables.products
        return _Constraints(matrix, np.zeros(len(origin)), origin, -np.ones(len(origin)))

    def _currents(self) -> _Constraints:
        chords = chords_of(self.relaxation)
        sign = -np.ones(len(chords.row))
        rows = _Constraints(self.room_under(chords), chords.constant, chords.row, sign)
        return _scaled(rows, 1 / np.maximum(chords.constant, 1))

    def _thermal(self) -> _Constraints:
        network = self.relaxation.network
        rate = (network.rate * power_per_rate(network))[:, np.isfinite(network.rate)].ravel()
        flows = self._posed(self.relaxation.rows.groups.thermal)
        heads = _plain(sparse.csr_array((len(rate), flows.matrix.shape[1])), rate)
        pf, qf, pt, qt, from_head, to_head = np.arange(3 * len(rate)).reshape(6, -1)
        order = np.stack([from_head, pf, qf, to_head, pt, qt], axis=1).ravel()
        matrix, constant, origin, sign = _stacked([flows, heads])
        return _Constraints(matrix[order], constant[order], origin[order], sign[order])


def _entries(relaxation: SdpRelaxation) -> Entries:
    """The entries of `W` that a block or a row has."""
    pattern, network = relaxation.pattern, relaxation.network
    if relaxation.small_blocks is None:
        return pattern
    places = relaxation.rows.matrix.indices
    used = (places[places >= pattern.buses] - pattern.buses) % len(pattern.row)
    pairs = [
        relaxation.blocks.subsets(2).T,
        np.array([pattern.row[used], pattern.column[used]]),
        np.array([network.from_bus, network.to_bus]),
    ]
    return Entries.between(pattern.buses, *np.hstack(pairs))


def _leaks(relaxation: SdpRelaxation) -> Floats:
    """For each injection row."""
    bus = relaxation.injections.bus
    if relaxation.small_blocks is None:
        return np.full(len(bus), _LEAK)
    admittance = np.abs(bus_admittances(relaxation.network).diagonal()[bus])
    return np.maximum(_LEAK, _LEAKED_POWER * admittance)


def _with_full_blocks(matrix: sparse.csr_array, heights: list[int]) -> sparse.csc_array:
    """The matrix, with zeros stored so that all rows of a block have the same columns.

    Clarabel's ordering then eliminates each block before its variables. Otherwise it pivots on
    those first, where there is only its regularisation, and joins the blocks that share them.
    """
    terms = matrix.tocoo()
    terms.eliminate_zeros()
    rows, columns, stop = [terms.row], [terms.col], matrix.shape[0] - sum(heights)
    for height in heights:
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


def _limits(
    quantity: sparse.csr_array, low: Floats, high: Floats
) -> tuple[_Constraints, _Constraints]:
    """Equalities where the two limits meet, and inequalities for the other finite ones."""
    fixed = low == high
    lower, upper = np.isfinite(low) & ~fixed, np.isfinite(high) & ~fixed
    sides = [_plain(quantity[lower], -low[lower]), _plain(-quantity[upper], high[upper])]
    return _plain(quantity[fixed], -low[fixed]), _stacked(sides)


def _plain(matrix: sparse.csr_array, constant: Floats) -> _Constraints:
    return _Constraints(matrix, constant, np.full(len(constant), -1), np.zeros(len(constant)))


def _scaled(rows: _Constraints, factor: Floats) -> _Constraints:
    return _Constraints(
        times(factor, rows.matrix), factor * rows.constant, rows.origin, factor * rows.sign
    )


def _stacked(parts: list[_Constraints]) -> _Constraints:
    matrices, *vectors = zip(*parts, strict=True)
    return _Constraints(sparse.vstack(matrices, "csr"), *map(np.concatenate, vectors))
