"""Any dual is worth the least of its Lagrangian, as MATPOWER's branch equations give that.

The duals are random, so every term counts, and so does every charge for what is left in a row.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from dualproxy.exact.sdp import ExactSdp
from dualproxy.exact.soc import ExactSoc
from networks import random_network, with_extensions
from operating_points import branch_flows


def grid(seed):
    """With opposed and parallel branches, a DC line, and a first branch without a rating."""
    network = with_extensions(random_network(seed, linear=True, dc_lines=1), seed)
    ones = np.ones(network.branches)
    return replace(
        network,
        **{"angle_min": -0.3 * ones, "angle_max": 0.2 * ones, "tied_gen": [], "tied_ratio": []},
        **{"dc_qmin": [[-0.1, -0.2]], "dc_qmax": [[0.3, 0.4]]},
        rate=np.append(np.inf, 0.7 * ones[1:]),
    )


def shared_duals(network, random):
    """Those that both relaxations have."""
    duals = {name: random.normal(size=network.buses) for name in ("lambda_p", "lambda_q")}
    for flow in ("pf", "qf", "pt", "qt"):
        duals[f"nu_{flow}"] = random.normal(size=network.branches) * np.isfinite(network.rate)
    duals |= {f"mu_angle_{side}": random.random(network.branches) for side in ("min", "max")}
    return duals | {"pd": network.pd, "qd": network.qd}


def injections(network, voltage):
    power = (network.gs - 1j * network.bs) * np.abs(voltage) ** 2
    np.add.at(power, np.array([network.from_bus, network.to_bus]), branch_flows(network, voltage))
    return power


def shared_terms(network, y, voltage):
    """Of the balances, the ratings and the angle limits, in the voltages alone."""
    power = injections(network, voltage)
    value = y["lambda_p"] @ power.real + y["lambda_q"] @ power.imag
    for end, flow in zip("ft", branch_flows(network, voltage), strict=True):
        value -= y[f"nu_p{end}"] @ flow.real + y[f"nu_q{end}"] @ flow.imag
    product = voltage[network.from_bus] * voltage[network.to_bus].conj()
    value -= y["mu_angle_min"] @ (product.imag - np.tan(network.angle_min) * product.real)
    return value - y["mu_angle_max"] @ (np.tan(network.angle_max) * product.real - product.imag)


def most_earned(price, low, high):
    return np.maximum(price * low, price * high).sum()


def loads_and_sources(network, y, more_for_p=0, more_for_q=0):
    """What the loads pay, less the most that the sources can earn."""
    p, q, (start, end) = y["lambda_p"], y["lambda_q"], network.dc_ends.T
    by_dc_line = p[end] * (1 - network.dc_loss_share) - p[start]
    return (
        (p @ network.pd + q @ network.qd) / network.base_mva
        + p[end] @ network.dc_loss_fixed
        - most_earned(p[network.gen_bus] + more_for_p, network.pmin, network.pmax)
        - most_earned(q[network.gen_bus] + more_for_q, network.qmin, network.qmax)
        - most_earned(by_dc_line, network.dc_pmin, network.dc_pmax)
        - most_earned(q[network.dc_ends], network.dc_qmin, network.dc_qmax)
    )


def least_of_form(network, form, over_w=0):
    """Of `form(V) - over_w @ (1 / w)`, with each product of two voltages free in its own box."""
    units, vmax = np.eye(network.buses, dtype=complex), network.vmax
    diagonal = np.array([form(unit) for unit in units])
    least = np.minimum(*(diagonal * v**2 - over_w / v**2 for v in (network.vmin, vmax))).sum()
    for a, b in combinations(range(network.buses), 2):
        for turn in (1, 1j):
            coefficient = form(units[a] + turn * units[b]) - diagonal[a] - diagonal[b]
            least -= abs(coefficient) * vmax[a] * vmax[b]
    return least


def largest_powers(network):
    """At the from ends and at the to ends; 0 where there is no rating."""
    vmax = network.vmax[[network.from_bus, network.to_bus]]
    return np.nan_to_num(network.rate, posinf=0) * np.where(network.limits_current, vmax, 1)


@pytest.mark.parametrize("seed", range(3))
def test_a_dual_of_the_soc_relaxation(seed):
    network, random = grid(seed), np.random.default_rng(seed)
    y, cones = shared_duals(network, random), {}
    for ends in zip(network.from_bus, network.to_bus, strict=True):
        cones.setdefault(frozenset(ends), ends)
    first, second = np.transpose(list(cones.values()))
    for side in ("min", "max"):
        y[f"mu_w_{side}"] = random.random(network.buses)
        y |= {f"mu_{power}g_{side}": random.random(network.generators) for power in "pq"}
    y |= {f"omega_{part}": random.uniform(1, 2, len(cones)) for part in "ft"}
    y |= {f"omega_{part}": random.uniform(-1, 1, len(cones)) for part in ("re", "im")}
    for end, bus in (("f", network.from_bus), ("t", network.to_bus)):
        y[f"nu_s{end}"] = 1.5 * np.hypot(y[f"nu_p{end}"], y[f"nu_q{end}"])
        y |= {f"lambda_{p}{end}": y[f"nu_{p}{end}"] - y[f"lambda_{p}"][bus] for p in "pq"}

    def form(voltage):
        w, product = np.abs(voltage) ** 2, voltage[first] * voltage[second].conj()
        value = shared_terms(network, y, voltage) + (y["mu_w_max"] - y["mu_w_min"]) @ w
        value -= (y["omega_f"] @ w[first] + y["omega_t"] @ w[second]) / np.sqrt(2)
        return value - y["omega_re"] @ product.real - y["omega_im"] @ product.imag

    least = least_of_form(network, form)
    least += loads_and_sources(network, y, *(y[f"mu_{p}g_min"] - y[f"mu_{p}g_max"] for p in "pq"))
    least += y["mu_w_min"] @ network.vmin**2 - y["mu_w_max"] @ network.vmax**2
    least += y["mu_pg_min"] @ network.pmin - y["mu_pg_max"] @ network.pmax
    least += y["mu_qg_min"] @ network.qmin - y["mu_qg_max"] @ network.qmax
    least -= (largest_powers(network) * [y["nu_sf"], y["nu_st"]]).sum()
    assert float(ExactSoc(network, "pair").bound(y, with_costs=False)) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(3))
def test_a_dual_of_the_sdp_relaxation(seed):
    network, random = grid(seed), np.random.default_rng(seed)
    y, ends = shared_duals(network, random), np.array([network.from_bus, network.to_bus])
    of_currents = random.random(ends.shape) * np.isfinite(network.rate) / 50
    bus, of_injection = np.setdiff1d(range(network.buses), network.dc_ends)[0], 0.01
    factor = random.normal(size=(network.buses, 2, 2)) @ [1, 1j]
    rows, columns = np.indices(factor.shape).reshape(2, -1).astype(float)
    y |= {"mu_current_f": of_currents[0], "mu_current_t": of_currents[1]}
    y |= {"injection_bus": [float(bus)], "mu_injection": [of_injection]}
    y |= {"factor_row": rows, "factor_column": columns}
    y |= {"factor_re": factor.real.ravel(), "factor_im": factor.imag.ravel()}

    def form(voltage):
        # A current is a power over its voltage, which must not be 0 here.
        nudged = np.where(voltage == 0, 1e-30, voltage)
        currents = np.abs(branch_flows(network, nudged) / nudged[ends])
        value = shared_terms(network, y, voltage) + (of_currents * currents**2).sum()
        value += of_injection * abs(injections(network, nudged)[bus] / nudged[bus]) ** 2
        return value - (np.abs(factor.conj().T @ voltage) ** 2).sum()

    squares, over_w = of_currents * np.nan_to_num(network.rate, posinf=0) ** 2, 0 * network.pd
    np.add.at(over_w, ends, squares * (1 - network.limits_current))

    def least_at_bus(mu):
        """A secant meets its square at the generators' limits, so the least is at a corner."""
        pmin, pmax, qmin, qmax = (
            getattr(network, name) @ (network.gen_bus == bus)
            for name in ("pmin", "pmax", "qmin", "qmax")
        )
        made = np.add.outer([pmin, pmax], [1j * qmin, 1j * qmax])
        taken = complex(y["pd"][bus], y["qd"][bus]) / network.base_mva
        earned = y["lambda_p"][bus] * made.real + y["lambda_q"][bus] * made.imag
        times_w = form(np.eye(network.buses, dtype=complex)[bus])
        return min(
            (times_w * w - (over_w[bus] + mu * abs(made - taken) ** 2) / w - earned).min()
            for w in (network.vmin[bus] ** 2, network.vmax[bus] ** 2)
        )

    least = least_of_form(network, form, over_w) + loads_and_sources(network, y)
    least += least_at_bus(of_injection) - least_at_bus(0)
    least -= (squares * network.limits_current).sum()
    norms = [np.hypot(y[f"nu_p{end}"], y[f"nu_q{end}"]) for end in "ft"]
    least -= (largest_powers(network) * norms).sum()
    assert float(ExactSdp(network).bound(y, with_costs=False)) == pytest.approx(least)
