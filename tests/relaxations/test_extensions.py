"""End shunts, limits on current and fixed power factors, in every relaxation."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import dualproxy
from dualproxy.errors import SolverError
from dualproxy.exact.sources import active_limits
from dualproxy.exact.vectors import exact
from dualproxy.grid.costs import costs_of
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.grid.shedding import with_shedding
from dualproxy.relaxations.sdp.sources import source_terms
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.guard import check_solution
from exact_values import generators_value
from networks import random_network, with_extensions
from operating_points import operating_point

RELAXATIONS = ["soc", "sdp", "sdp-tight"]
# A cheap generator, a lossless line with next to no reactance, and a dear generator at the load.
LINE = Network(
    **{"base_mva": 100.0, "bus_id": [1, 2], "isolated_bus_id": [], "pd": [0, 200], "qd": [0, 0]},
    **{"gs": [0, 0], "bs": [0, 0], "vmin": [0.9, 0.9], "vmax": [1.1, 1.1]},
    **{"gen_bus": [0, 1], "pmin": [0, 0], "pmax": [3, 3], "qmin": [-1, -1], "qmax": [1, 1]},
    **{"cost_quadratic": [0, 0], "cost_slope": [[1000], [3000]], "cost_intercept": [[0], [0]]},
    **{"from_bus": [0], "to_bus": [1], "r": [0], "x": [0.001], "charging": [0], "tap": [1]},
    **{"shift": [0], "rate": [np.inf], "angle_min": [-0.5], "angle_max": [0.5]},
)
CURRENT = {"rate": [1], "limits_current": [1]}
TIED = {"tied_gen": [0], "tied_ratio": [0.5]}
# Only the dear generator makes reactive power, and as much as it makes active power.
ABSORBING = {"qmax": [0, 9], "tied_gen": [1], "tied_ratio": [1], "x": [1e-4]}


def cost_of_importing(power):
    return 1000 * power + 3000 * (2 - power)


def assert_bound(network, relaxation, expected, folder):
    path = folder / "certificates.parquet"
    bound = dualproxy.solve(network, relaxation=relaxation, certificates=path).bound[0]
    verdict = dualproxy.verify(network, path)
    assert verdict.valid[0]
    assert [bound, verdict.exact[0]] == pytest.approx([expected] * 2, rel=1e-3)


@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize(
    ("changes", "optimum"),
    [
        (CURRENT, cost_of_importing(1.1)),
        (CURRENT | {"vmax": [1.05, 1.1]}, cost_of_importing(1.05)),
        (CURRENT | {"vmax": [1.1, 1.05], "vmin": [0, 0]}, cost_of_importing(1.05)),
        ({"end_gs": [[0.2, 0.1]]}, 1000 * (2 + 0.3 * 0.9**2)),
        ({"end_gs": [[0.2, 0]], "tap": [0.95]}, 1000 * (2 + 0.2 / 0.95**2 * 0.9**2)),
        (ABSORBING | {"end_bs": [[-0.3, -0.1]]}, cost_of_importing(2 - 0.4 * 0.9**2)),
        (TIED | {"qmax": [0.25, 1]}, cost_of_importing(0.5)),
        (TIED | {"tied_ratio": [-2], "qmax": [1, 9]}, cost_of_importing(0.5)),
        (TIED | {"tied_ratio": [-1], "qmin": [-np.inf, -1]}, cost_of_importing(1)),
        (TIED | {"tied_ratio": [0], "qd": [0, 150]}, np.inf),
    ],
)
def test_optima_that_are_known(changes, optimum, relaxation, tmp_path):
    assert_bound(replace(LINE, **changes), relaxation, optimum, tmp_path)


def test_only_the_sdp_holds_a_current_at_a_low_voltage(tmp_path):
    """A large shunt makes a high voltage dear."""
    network = replace(LINE, **CURRENT, gs=[3, 0], pmax=[9, 9])
    for relaxation, imported in (("soc", 1.1), ("sdp", 0.9)):
        optimum = cost_of_importing(imported) + 1000 * 3 * 0.9**2
        assert_bound(network, relaxation, optimum, tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_limits_that_stand_for_others_are_rounded_outwards(seed):
    network = operating_point(seed, extended=True).network
    model, ends = relax(network), np.stack([network.from_bus, network.to_bus])
    for e in np.flatnonzero(network.limits_current & model.has_rate):
        for limit, vmax in zip(model.rate[:, e], network.vmax[ends[:, e]], strict=True):
            assert Fraction(limit) >= Fraction(network.rate[e]) * Fraction(vmax)
    for g in network.tied_gen:
        low, high = active_limits(network, g)
        assert Fraction(model.costs.pmin[g]) <= low <= high <= Fraction(model.costs.pmax[g])
        assert [model.costs.pmin[g], model.costs.pmax[g]] == pytest.approx([low, high])


def test_a_tied_generator_without_reactive_limits_clamps_no_price():
    unlimited = replace(LINE, qmin=[-np.inf, -1], qmax=[np.inf, 1])
    assert costs_of(unlimited).price_ceiling[1, 0] == 0
    costs = costs_of(replace(unlimited, **TIED))
    assert (costs.price_floor[1, 0], costs.price_ceiling[1, 0]) == (-np.inf, np.inf)


def test_the_sdps_margin_covers_what_a_tied_generator_earns_on_reactive_power():
    limits = {"pmin": [3.3, 0], "pmax": [3.3, 0], "qmin": [-9, 0], "qmax": [9, 0]}
    network = replace(LINE, **limits, tied_gen=[0], tied_ratio=[0.7], cost_slope=[[0], [0]])
    prices = np.zeros((16, 4))
    prices[:, 2] = np.random.default_rng(0).uniform(1e3, 1e4, 16)
    terms, margins = source_terms(network, costs_of(network), prices)
    for row, own, margin in zip(prices, terms, margins, strict=True):
        truth = generators_value(network, exact(row[:2]), exact(row[2:]), with_costs=True)
        assert sum(exact(own)) - sum(exact(margin)) <= truth


@pytest.mark.parametrize(
    ("changes", "ignored", "cause"),
    [
        (TIED | {"qmin": [-np.inf, -0.2]}, {"tied_gen": [], "tied_ratio": []}, "reactive limits"),
        (CURRENT, {"rate": [1.2]}, "thermal limits"),
        ({"end_gs": [[0.2, 0.1]], "x": [0.1]}, {"end_gs": [[0, 0]]}, "Ohm's law"),
    ],
)
def test_the_guard_refuses_a_solver_that_ignores_one(changes, ignored, cause):
    network = replace(LINE, **changes)
    solver = create_solver("clarabel128", relax(replace(network, **ignored)))
    solution = solver.solve(network.pd, network.qd)
    with pytest.raises(SolverError, match=cause):
        check_solution(relax(network), solution, network.pd, network.qd, solver.tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_a_grid_that_sheds_load_at_a_high_price_keeps_its_optimum(seed):
    network = with_extensions(random_network(seed), seed)
    result, shedding = dualproxy.solve(network), with_shedding(network, 1e6)
    assert dualproxy.solve(shedding).bound[0] == pytest.approx(result.bound[0], rel=1e-4)


@pytest.mark.parametrize("relaxation", ["soc", "sdp"])
@pytest.mark.parametrize("seed", range(4))
def test_a_bank_holds_a_true_point_with_other_generators_and_an_outage(seed, relaxation, tmp_path):
    network, _, cost = operating_point(seed, open_branches=[0], extended=True)
    own = {"pmin": network.pmin - 0.2, "qmax": network.qmax + 0.1, "open_branches": []}
    fitted = replace(network, **own, cost_slope=1.3 * network.cost_slope)
    loads = np.linspace([0.9], [1.1], 6) * network.pd, np.tile(network.qd, (6, 1))
    bank = dualproxy.fit(fitted, loads, relaxation=relaxation, solves=4)
    changes = {name: getattr(network, name)[None] for name in ("pmin", "qmax", "cost_slope")}
    changes["branch_out"] = np.arange(network.branches)[None] == 0
    instances = replace(Instances.of(Loads.nominal(network)), changes=changes)
    path = tmp_path / "certificates.parquet"
    bound = dualproxy.bound(bank, instances, certificates=path).bound[0]
    with pytest.warns(dualproxy.InputWarning):
        verdict = dualproxy.verify(fitted, path)
    assert -np.inf < bound <= verdict.exact[0] <= cost
