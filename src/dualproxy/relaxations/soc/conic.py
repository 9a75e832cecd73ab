"""The SOC relaxation as a conic problem, and the way back from a solver's vectors."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.matrices import selection, times, variable_blocks
from dualproxy.relaxations.soc.model import SocModel
from dualproxy.relaxations.soc.variables import Dual, Primal


class _Rows(NamedTuple):
    """The affine expressions `matrix @ x + constant`, of which those in `exists` are posed."""

    matrix: sparse.csr_array
    constant: Floats
    exists: np.ndarray


class SocConicForm:
    """Minimise `x' diag(quadratic) x / 2 + linear' x + constant` with `matrix @ x + offset` in
    the cones. Rows are signed so that their multipliers are the duals as they come."""

    def __init__(self, relaxation: SocModel) -> None:
        self._network = network = relaxation.network
        piecewise = network.cost_slope[:, 0] != network.cost_slope[:, -1]
        self._sizes = [network.generators] * 2 + [network.buses] + [relaxation.cone_count] * 2
        self._sizes += [network.branches] * 4 + [network.dc_lines] * 3 + [int(piecewise.sum())]
        *variables, epigraph = variable_blocks(self._sizes)
        x = Primal(*variables)

        self.quadratic = x.pg.T @ (2 * network.cost_quadratic)
        self.linear = x.pg.T @ np.where(piecewise, 0, network.cost_slope[:, 0])
        self.linear += epigraph.sum(axis=0)
        self.constant = float(network.cost_intercept[~piecewise, 0].sum())

        equalities = _equalities(relaxation, x)
        inequalities = _inequalities(relaxation, x)
        slopes, intercepts = network.cost_slope[piecewise], network.cost_intercept[piecewise]
        for k in range(slopes.shape[1] if piecewise.any() else 0):
            above_line = epigraph - times(slopes[:, k], x.pg[np.flatnonzero(piecewise)])
            is_new = slopes[:, k] > slopes[:, k - 1] if k else True
            inequalities[f"cost_line_{k}"] = _rows(above_line, -intercepts[:, k], is_new)
        cones = _cones(relaxation, x)
        self._blocks = equalities | inequalities | cones
        self.equalities = sum(int(rows.exists.sum()) for rows in equalities.values())
        self.inequalities = sum(int(rows.exists.sum()) for rows in inequalities.values())
        self.cone_sizes = [3] * 2 * int(relaxation.has_rate.sum()) + [4] * relaxation.cone_count

        blocks = self._blocks.values()
        self._posed = np.concatenate([rows.exists for rows in blocks])
        self.matrix = sparse.vstack([rows.matrix for rows in blocks], "csr")[self._posed].tocsc()
        self.matrix.eliminate_zeros()
        self.matrix.sort_indices()
        self._offset = np.concatenate([rows.constant for rows in blocks])[self._posed]

    def offset(self, pd: Floats, qd: Floats) -> Floats:
        offset = self._offset.copy()
        offset[: 2 * self._network.buses] -= np.concatenate([pd, qd]) / self._network.base_mva
        return offset

    def primal(self, x: Floats) -> Primal[Floats]:
        return Primal(*np.split(x, np.cumsum(self._sizes))[: len(Primal._fields)])

    def dual(self, multipliers: Floats) -> Dual[Floats]:
        padded = np.zeros(len(self._posed))
        padded[self._posed] = multipliers
        ends = np.cumsum([len(rows.exists) for rows in self._blocks.values()])
        z = dict(zip(self._blocks, np.split(padded, ends[:-1]), strict=True))
        z["nu_sf"], z["nu_pf"], z["nu_qf"] = z["thermal_from"].reshape(-1, 3).T
        z["nu_st"], z["nu_pt"], z["nu_qt"] = z["thermal_to"].reshape(-1, 3).T
        total, difference, z["omega_re"], z["omega_im"] = z["jabr"].reshape(-1, 4).T
        z["omega_f"] = (total + difference) / np.sqrt(2)
        z["omega_t"] = (total - difference) / np.sqrt(2)
        return Dual(*(z[name] for name in Dual._fields))


def _rows(
    matrix: sparse.csr_array, constant: Floats | float = 0.0, exists: np.ndarray | bool = True
) -> _Rows:
    constants = np.broadcast_to(constant, matrix.shape[0])
    return _Rows(matrix, constants, exists & np.isfinite(constants))


def _equalities(relaxation: SocModel, x: Primal[sparse.csr_array]) -> dict[str, _Rows]:
    network = relaxation.network
    made, leaving, entering, dc_from, dc_to = (
        selection(bus, network.buses).T
        for bus in (network.gen_bus, network.from_bus, network.to_bus, *network.dc_ends.T)
    )
    active = made @ x.pg - dc_from @ x.dc_p + dc_to @ times(1 - network.dc_loss_share, x.dc_p)
    reactive = made @ x.qg + dc_from @ x.dc_qf + dc_to @ x.dc_qt
    rows = {
        "lambda_p": _rows(
            active - leaving @ x.pf - entering @ x.pt - times(network.gs, x.w),
            -(dc_to @ network.dc_loss_fixed),
        ),
        "lambda_q": _rows(reactive - leaving @ x.qf - entering @ x.qt + times(network.bs, x.w)),
    }
    for k, flow in enumerate(("pf", "qf", "pt", "qt")):
        rows[f"lambda_{flow}"] = _rows(
            times(relaxation.gamma_w[k], x.w[relaxation.flow_bus[k]])
            + times(relaxation.gamma_re[k], x.wr[relaxation.cone])
            + times(relaxation.gamma_im[k] * relaxation.orientation, x.wi[relaxation.cone])
            - getattr(x, flow)
        )
    return rows


def _inequalities(relaxation: SocModel, x: Primal[sparse.csr_array]) -> dict[str, _Rows]:
    network, costs = relaxation.network, relaxation.costs
    free_qg = x.qg - times(costs.q_per_p, x.pg)
    wr, wi = x.wr[relaxation.cone], times(relaxation.orientation, x.wi[relaxation.cone])
    dc_lines = sparse.vstack([x.dc_p, x.dc_qf, x.dc_qt], "csr")
    return {
        "mu_angle_min": _rows(wi - times(relaxation.tan_min, wr), 0, relaxation.has_angle_min),
        "mu_angle_max": _rows(times(relaxation.tan_max, wr) - wi, 0, relaxation.has_angle_max),
        "mu_w_min": _rows(x.w, -(network.vmin**2)),
        "mu_w_max": _rows(-x.w, network.vmax**2),
        "mu_pg_min": _rows(x.pg, -costs.pmin),
        "mu_pg_max": _rows(-x.pg, costs.pmax),
        "mu_qg_min": _rows(free_qg, -costs.qmin),
        "mu_qg_max": _rows(-free_qg, costs.qmax),
        "dc_min": _rows(dc_lines, -np.concatenate([network.dc_pmin, *network.dc_qmin.T])),
        "dc_max": _rows(-dc_lines, np.concatenate([network.dc_pmax, *network.dc_qmax.T])),
    }


def _cones(relaxation: SocModel, x: Primal[sparse.csr_array]) -> dict[str, _Rows]:
    at_from, at_to = (_rows(0 * x.pf, limit) for limit in relaxation.power_limit)
    w_from, w_to = x.w[relaxation.cone_from], x.w[relaxation.cone_to]
    # Clarabel has no rotated cone, so Jabr's is turned into the plain one.
    half_sum, half_difference = (w_from + w_to) / 2, (w_from - w_to) / 2
    return {
        "thermal_from": _cone(at_from, x.pf, x.qf),
        "thermal_to": _cone(at_to, x.pt, x.qt),
        "jabr": _cone(_rows(half_sum), half_difference, x.wr, x.wi),
    }


def _cone(head: _Rows, *tail: sparse.csr_array) -> _Rows:
    """The rows of `head >= norm(tail)`, with those of each cone side by side."""
    size, count = 1 + len(tail), len(head.constant)
    order = np.arange(size * count).reshape(size, count).T.ravel()
    constant = np.concatenate([head.constant, np.zeros(len(tail) * count)])
    matrix = sparse.vstack([head.matrix, *tail], "csr")
    return _Rows(matrix[order], constant[order], np.repeat(head.exists, size))
