"""How far a solver's answer for one instance is from satisfying the relaxation and its dual."""

from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.costs import finite_or_zero, generation_cost
from dualproxy.relaxations.soc.completion import Completion
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT
from dualproxy.relaxations.soc.model import SocModel
from dualproxy.relaxations.soc.variables import Dual, Primal

# The dual's rows as the paper's table groups them, then those that it found always satisfied.
VIOLATION_GROUPS = {
    "generators": ("pg", "qg"),
    "flows": ("flows",),
    "w": ("w",),
    "wr": ("wr",),
    "wi": ("wi",),
    "cones": ("signs", "thermal cones", "Jabr cones"),
}


class Violation(NamedTuple):
    amount: Floats  # for each row; 0 where it holds
    size: Floats  # the sum of the sizes of the row's terms, to judge `amount` by


def primal_violations(
    relaxation: SocModel, x: Primal[Floats], pd: Floats, qd: Floats
) -> dict[str, Violation]:
    network, costs = relaxation.network, relaxation.costs
    wr, wi = x.wr[relaxation.cone], relaxation.orientation * x.wi[relaxation.cone]
    flows = np.stack([x.pf, x.qf, x.pt, x.qt])

    delivered = x.dc_p - network.dc_loss_fixed - network.dc_loss_share * x.dc_p
    dc_p, dc_q = np.stack([-x.dc_p, delivered], axis=1), np.stack([x.dc_qf, x.dc_qt], axis=1)

    def balance(made: Floats, dc: Floats, flow: Floats, shunt: Floats, load: Floats) -> Violation:
        return _at_buses(
            [(network.gen_bus, made), (network.dc_ends, dc), (relaxation.flow_bus[::2], -flow)],
            [shunt * x.w, -load / network.base_mva],
        )

    def within(low: Floats, value: Floats, high: Floats) -> Violation:
        return Violation(np.abs(value - value.clip(low, high)), np.abs(value))

    return {
        "active balance": balance(x.pg, dc_p, flows[::2], -network.gs, pd),
        "reactive balance": balance(x.qg, dc_q, flows[1::2], network.bs, qd),
        "Ohm's law": _zero(
            relaxation.gamma_w * x.w[relaxation.flow_bus],
            relaxation.gamma_re * wr,
            relaxation.gamma_im * wi,
            -flows,
        ),
        "thermal limits": _at_most(np.hypot(flows[::2], flows[1::2]), relaxation.power_limit),
        "lower angle limits": _at_most(relaxation.tan_min * wr, wi * relaxation.has_angle_min),
        "upper angle limits": _at_most(wi * relaxation.has_angle_max, relaxation.tan_max * wr),
        "Jabr cones": _at_most(
            x.wr**2 + x.wi**2, x.w[relaxation.cone_from] * x.w[relaxation.cone_to]
        ),
        "voltage limits": within(network.vmin**2, x.w, network.vmax**2),
        "active limits": within(costs.pmin, x.pg, costs.pmax),
        "reactive limits": within(costs.qmin, x.qg - costs.q_per_p * x.pg, costs.qmax),
        "DC lines' active limits": within(network.dc_pmin, x.dc_p, network.dc_pmax),
        "DC lines' reactive limits": within(network.dc_qmin, dc_q, network.dc_qmax),
    }


def dual_violations(relaxation: SocModel, y: Dual[Floats]) -> dict[str, Violation]:
    """By the primal variable that each equality belongs to, and then the signs and cones."""
    network, costs = relaxation.network, relaxation.costs
    ohm = np.stack([y.lambda_pf, y.lambda_qf, y.lambda_pt, y.lambda_qt])
    nu = np.stack([y.nu_pf, y.nu_qf, y.nu_pt, y.nu_qt])
    price = np.stack([y.lambda_p, y.lambda_q] * 2)[np.arange(4)[:, None], relaxation.flow_bus]
    # A nonlinear cost has a range of marginal costs, and the row holds anywhere in it.
    active = _marginal_terms(relaxation, y)
    marginal = np.sum(active, axis=0).clip(costs.marginal_min, costs.marginal_max)
    angle_re = relaxation.tan_max * y.mu_angle_max - relaxation.tan_min * y.mu_angle_min
    angle_im = y.mu_angle_min - y.mu_angle_max
    cone, sign = relaxation.cone, relaxation.orientation
    mu = np.concatenate([value for name, value in y._asdict().items() if name.startswith("mu_")])
    return {
        "pg": _zero(*active, -marginal),
        "qg": _zero(y.lambda_q[network.gen_bus], y.mu_qg_min, -y.mu_qg_max),
        "flows": _zero(-price, -ohm, nu),
        "w": _at_buses(
            [
                (relaxation.flow_bus, relaxation.gamma_w * ohm),
                (relaxation.cone_from, y.omega_f / np.sqrt(2)),
                (relaxation.cone_to, y.omega_t / np.sqrt(2)),
            ],
            [-network.gs * y.lambda_p, network.bs * y.lambda_q, y.mu_w_min, -y.mu_w_max],
        ),
        "wr": _at_buses([(cone, relaxation.gamma_re * ohm), (cone, angle_re)], [y.omega_re]),
        "wi": _at_buses(
            [(cone, sign * relaxation.gamma_im * ohm), (cone, sign * angle_im)], [y.omega_im]
        ),
        "signs": _at_most(np.zeros_like(mu), mu),
        "thermal cones": _at_most(np.hypot(nu[::2], nu[1::2]), np.stack([y.nu_sf, y.nu_st])),
        "Jabr cones": _at_most(
            np.sqrt((y.omega_f - y.omega_t) ** 2 / 2 + y.omega_re**2 + y.omega_im**2),
            (y.omega_f + y.omega_t) / np.sqrt(2),
        ),
    }


def primal_objective(relaxation: SocModel, x: Primal[Floats]) -> float:
    return float(generation_cost(relaxation.network, x.pg).sum())


def dual_objective(
    relaxation: SocModel, y: Dual[Floats], pg: Floats, pd: Floats, qd: Floats
) -> float:
    """The dual objective. A nonlinear cost adds its tangent's intercept, taken here at `pg`."""
    network, costs = relaxation.network, relaxation.costs
    marginal = np.sum(_marginal_terms(relaxation, y), axis=0).clip(
        costs.marginal_min, costs.marginal_max
    )
    return float(
        (y.lambda_p @ pd + y.lambda_q @ qd) / network.base_mva
        + (generation_cost(network, pg) - marginal * pg).sum()
        + (finite_or_zero(costs.pmin) @ y.mu_pg_min - finite_or_zero(costs.pmax) @ y.mu_pg_max)
        + (finite_or_zero(costs.qmin) @ y.mu_qg_min - finite_or_zero(costs.qmax) @ y.mu_qg_max)
        + (network.vmin**2 @ y.mu_w_min - network.vmax**2 @ y.mu_w_max)
        - np.vdot(relaxation.rate, [y.nu_sf, y.nu_st])
        + Completion(relaxation, CONCAVE_VARIANT).dc_lines_value(y)
    )


def _marginal_terms(relaxation: SocModel, y: Dual[Floats]) -> list[Floats]:
    """They add up to each generator's marginal cost."""
    bus, q_per_p = relaxation.network.gen_bus, relaxation.costs.q_per_p
    return [y.lambda_p[bus], q_per_p * y.lambda_q[bus], y.mu_pg_min, -y.mu_pg_max]


def _zero(*terms: Floats) -> Violation:
    return Violation(np.abs(np.sum(terms, axis=0)), np.abs(terms).sum(axis=0))


def _at_most(small: Floats, large: Floats) -> Violation:
    return Violation(np.maximum(small - large, 0), np.abs(small))


def _at_buses(scattered: list[tuple[Integers, Floats]], direct: list[Floats]) -> Violation:
    """Equalities with one row for each bus, or cone: `scattered` terms are added to their rows."""
    total, size = np.sum(direct, axis=0), np.abs(direct).sum(axis=0)
    for rows, terms in scattered:
        rows = np.broadcast_to(rows, terms.shape).ravel()
        total += np.bincount(rows, terms.ravel(), len(total))
        size += np.bincount(rows, np.abs(terms).ravel(), len(total))
    return Violation(np.abs(total), size)
