"""The best multipliers at a few buses, while the rest of a dual stays as it is.

That is the SDP relaxation of a small grid, whose objective has the rest of the dual as a quadratic
form in its voltages. Nothing here needs to be exact, since the new dual is proven like any other.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dualproxy.grid.admittances import Complexes
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.costs import typical_price
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.sdp.conic import ConicForm
from dualproxy.relaxations.sdp.entries import Entries
from dualproxy.relaxations.sdp.injections import Injections
from dualproxy.relaxations.sdp.pattern import chordal_pattern, graph_of, minimum_fill_order
from dualproxy.relaxations.sdp.program import ConeProgram
from dualproxy.relaxations.sdp.relaxation import SdpRelaxation
from dualproxy.relaxations.sdp.rounding import TINY
from dualproxy.relaxations.sdp.vicinity import SmallGrid, small_grid

# An injection row needs a block of its bus and all the neighbours. With more branches than this it
# is left out, unless its multiplier was above this share of the typical price.
_FEW_BRANCHES, _IN_USE = 4, 1e-4
# Relative to the largest entry of the reduced form, a smaller one is only rounding.
_ROUNDING = 1e-13
# Each is tried on the whole grid, so a solve's many would take longer than the patch itself.
_RAISES = np.array([0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3])


class Patch:
    """Raises `LinAlgError` if the rest of the dual has no least value over the other voltages."""

    def __init__(self, relaxation: SdpRelaxation, dual: Floats, is_inside: Flags) -> None:
        """`dual` is semidefinite on a grid that differs from the relaxation's only inside."""
        network, rows = relaxation.network, relaxation.rows
        self._relaxation, self._price = relaxation, typical_price(network)
        self._grid = grid = small_grid(network, is_inside)
        self._kept = np.where(rows.exists, dual[: len(rows)], 0)
        self._shift = dual[len(rows) :][: network.buses].copy()

        inside = np.flatnonzero(
            np.isin(relaxation.injections.bus, grid.buses[grid.is_priced[: len(grid.buses)]])
        )
        limited = self._worth_posing(inside)
        self._rows = _whole_rows(relaxation, grid, limited)
        self._kept[self._rows[self._rows >= 0]] = 0
        self._kept[relaxation.injection_rows][inside] = 0
        self._shift[grid.buses] = 0

        rest = _hermitian(relaxation.pattern, self._kept @ rows.matrix, self._shift)
        reduced = _on_small_grid(rest, grid)
        first, second = np.nonzero(np.abs(reduced) > _ROUNDING * np.abs(reduced).max())
        bus, low, high = relaxation.injections
        places = np.searchsorted(grid.buses, bus[limited])
        injections = Injections(places, low[:, limited], high[:, limited])
        self.local = _holding(relaxation, grid, injections, first, second)
        form = self.local.pattern.real_parts(1, 0 * first, reduced[first, second], second, first)
        self._rest, self._form = form.toarray()[0], ConicForm(self.local)

    def program(self, load: Loads) -> ConeProgram:
        """For a single load of the whole grid."""
        buses, small, rows = self._grid.buses, self._grid.network, self._relaxation.rows
        own = np.zeros((2, small.buses))
        own[:, : len(buses)] = load.pd[0, buses], load.qd[0, buses]
        program = self._form.program(*own)
        # The current rows that stay take their multiplier times the chord of `1 / w`.
        over_w = (self._kept[rows.groups.current] @ rows.caps)[buses]
        objective, limits = self._rest.copy(), (small.vmin * small.vmax)[: len(buses)]
        objective[: len(buses)] += over_w / np.maximum(limits**2, TINY)
        linear = program.linear + objective @ self._form.variables.products
        return program._replace(linear=linear, price=self._price)

    def dual(self, of_cones: Floats) -> Floats:
        """The whole grid's, from a solver's multipliers."""
        return self._joined(self._kept, self._shift, *self._form.multipliers(of_cones, self._rest))

    def ray(self, of_cones: Floats) -> Floats:
        """The whole grid's, from a solver's ray. It has nothing outside."""
        return self._joined(0 * self._kept, 0 * self._shift, *self._form.multipliers(of_cones))

    def _joined(self, kept: Floats, kept_shift: Floats, own: Floats, own_shift: Floats) -> Floats:
        grid, multipliers, shift = self._grid, kept.copy(), kept_shift.copy()
        multipliers[self._rows[self._rows >= 0]] = own[self._rows >= 0]
        shift[grid.buses], of_stand_ins = np.split(own_shift, [len(grid.buses)])
        # The square of a mean voltage is at most the mean of the squares.
        shift[grid.replaced] += of_stand_ins.clip(min=0) @ np.abs(grid.weights)
        return self._relaxation.settled(multipliers, shift, raises=_RAISES)

    def _worth_posing(self, injection_rows: Integers) -> Integers:
        small, whole = self._grid.network, self._relaxation
        degree = np.bincount(np.append(small.from_bus, small.to_bus), minlength=small.buses)
        bus = np.searchsorted(self._grid.buses, whole.injections.bus[injection_rows])
        is_in_use = self._kept[whole.injection_rows][injection_rows] > _IN_USE * self._price
        return injection_rows[is_in_use | (degree[bus] <= _FEW_BRANCHES)]


def _whole_rows(relaxation: SdpRelaxation, grid: SmallGrid, limited: Integers) -> Integers:
    """For each linear row of the small grid, that of the whole one, or -1 if it has none."""
    network, small = relaxation.network, grid.network
    balance = np.full((2, small.buses), -1)
    balance[:, : len(grid.buses)] = grid.buses, network.buses + grid.buses
    balance[:, ~grid.is_priced] = -1
    every = np.arange(2 * network.buses, relaxation.injection_rows.start)
    own = every.reshape(-1, network.branches)[:, grid.branches]
    of_branches = np.pad(own, ((0, 0), (0, small.branches - own.shape[1])), constant_values=-1)
    return np.r_[balance.ravel(), of_branches.ravel(), relaxation.injection_rows.start + limited]


def _holding(
    whole: SdpRelaxation, grid: SmallGrid, injections: Injections, first: Integers, second: Integers
) -> SdpRelaxation:
    """The small grid's relaxation, with an entry of `W` for each of these pairs of buses too."""
    small = grid.network
    graph = graph_of(small.buses, small.from_bus, small.to_bus, injections.bus)
    for bus, others in enumerate(graph_of(small.buses, first, second, first[:0])):
        graph[bus] |= others
    pattern = chordal_pattern(graph, minimum_fill_order(graph))
    return SdpRelaxation(whole.name, small, pattern, injections)


def _hermitian(entries: Entries, coefficients: Floats, shift: Floats) -> sparse.csr_array:
    """`S + diag(shift)`, where `V^H S V = coefficients @ W`."""
    real, imaginary = np.split(coefficients[entries.buses :] / 2, 2)
    shape = (entries.buses, entries.buses)
    lower = sparse.csr_array((real + 1j * imaginary, (entries.row, entries.column)), shape=shape)
    diagonal = sparse.diags_array(coefficients[: entries.buses] + shift + TINY)
    return lower + lower.conj().T + diagonal


def _on_small_grid(form: sparse.csr_array, grid: SmallGrid) -> Complexes:
    """The least of a quadratic form of all voltages, for given voltages of the small grid."""
    near = _schur_complement(form, np.append(grid.buses, grid.replaced))
    if len(grid.weights):
        # The replaced voltages, from those of the stand-ins and from what these do not see.
        replaced = np.hstack([np.linalg.pinv(grid.weights), linalg.null_space(grid.weights)])
        basis = linalg.block_diag(np.eye(len(grid.buses)), replaced)
        near = basis.conj().T @ near @ basis
    return _schur_complement(sparse.csr_array(near), np.arange(grid.network.buses))


def _schur_complement(form: sparse.csr_array, kept: Integers) -> Complexes:
    others = np.setdiff1d(np.arange(form.shape[0]), kept)
    reduced, outside = form[kept][:, kept].toarray(), form[others]
    coupling = outside[:, kept].toarray()
    if len(facing := np.flatnonzero(coupling.any(axis=0))):
        try:
            factor = splu(outside[:, others].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None
        coupling = coupling[:, facing]
        reduced[np.ix_(facing, facing)] -= coupling.conj().T @ factor.solve(coupling)
    if not np.isfinite(reduced).all():
        raise np.linalg.LinAlgError("the reduced form overflows")
    return reduced
