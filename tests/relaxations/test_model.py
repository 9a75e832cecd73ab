from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.residuals import primal_violations
from dualproxy.relaxations.soc.variables import Primal
from dualproxy.solvers.factory import create_solver
from model3 import Model3
from networks import random_network


@pytest.mark.parametrize("cones", ["branch", "pair"])
@pytest.mark.parametrize("seed", range(3))
def test_the_solvers_duals_are_optimal_for_model_3_as_printed(seed, cones):
    network = random_network(seed, linear=True)
    solution = create_solver("clarabel128", relax(network, cones)).solve(network.pd, network.qd)
    model = Model3(network, cones)
    assert model.worst_violation(solution.dual) < 1e-10
    assert model.value(solution.dual) == pytest.approx(solution.objective, rel=1e-10)
    assert model.maximum() == pytest.approx(solution.objective, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "ac_cost", "gap"),
    [
        ("ieee14", 2178.1, 0.11),
        ("ieee118", 97214, 0.91),
        ("ieee300", 565220, 2.63),
        ("pegase1354", 1.2588e6, 1.57),
        ("pegase2869", 2.4628e6, 1.01),
    ],
)
def test_bus_pairs_give_pglibs_published_soc_gaps(case, ac_cost, gap):
    bound = dualproxy.solve(case, cones="pair").bound[0]
    assert 100 * (1 - bound / ac_cost) == pytest.approx(gap, abs=0.02)


@pytest.mark.parametrize(
    "limits", [(-360, 30), (-120, 40), (-170, 60), (0, 360), (100, 170), (-30, 30)]
)
def test_no_angle_within_the_limits_is_cut_off(limits):
    network = random_network(0)
    low, high = (np.full(network.branches, np.radians(limit)) for limit in limits)
    relaxation = relax(replace(network, angle_min=low, angle_max=high))
    x = Primal(*(np.ones(relaxation.lengths[name]) for name in Primal._fields))
    for angle in np.linspace(low, high, 50):
        at_angle = x._replace(wr=np.cos(angle), wi=np.sin(angle))
        violations = primal_violations(relaxation, at_angle, network.pd, network.qd)
        assert violations["lower angle limits"].amount.max() < 1e-12
        assert violations["upper angle limits"].amount.max() < 1e-12


def test_costs_of_every_kind_meet_at_one_price():
    # On a lossless line 150 MW cost least at 20 $/MWh: 75 MW on the parabola, 60 MW on the
    # curve's cheap piece, and 15 MW from the unlimited generator.
    template = random_network(0)
    network = replace(
        template,
        base_mva=100.0,
        **{name: [0, 0] for name in ("qd", "gs", "bs")},
        bus_id=[1, 2],
        pd=[0, 150],
        vmin=[0.9, 0.9],
        vmax=[1.1, 1.1],
        gen_bus=[0, 0, 1],
        pmin=[0, 0, 0],
        pmax=[2, 1, np.inf],
        qmin=[-np.inf] * 3,
        qmax=[np.inf] * 3,
        cost_quadratic=[1000, 0, 0],
        cost_slope=[[500, 500], [1000, 3000], [2000, 2000]],
        cost_intercept=[[7, 7], [0, -1200], [3, 3]],
        **{name: [0] for name in ("from_bus", "r", "charging", "shift")},
        to_bus=[1],
        x=[0.1],
        tap=[1],
        rate=[np.inf],
        angle_min=[-np.inf],
        angle_max=[np.inf],
    )
    result = dualproxy.solve(network)
    cost = (0.1 * 75**2 + 5 * 75 + 7) + 10 * 60 + (20 * 15 + 3)
    assert result.objective[0] == pytest.approx(cost, rel=1e-10)
    assert cost * (1 - 1e-9) < result.bound[0] <= cost


def test_a_cost_without_a_minimum_is_refused():
    network = random_network(0, linear=True)
    slopes = np.array([[1.0], [2], [3], [4]])
    endless = replace(
        network,
        pmax=[np.inf, 1, 1, 1],
        pmin=[0, -np.inf, 0, 0],
        cost_slope=slopes,
        cost_intercept=0 * slopes,
    )
    with pytest.raises(dualproxy.InputError, match=r"bus 1: .* no minimum"):
        relax(endless)
