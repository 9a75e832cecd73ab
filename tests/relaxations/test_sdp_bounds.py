"""SDP bounds stay below true AC operating points, whatever the point and the load."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dualproxy.exact.sdp import ExactSdp
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.planes import Planes
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.instances import InstanceSolver, SolverOptions
from dualproxy.solvers.sdp.conic import ConicSolver
from operating_points import operating_point
from sdp_relaxations import conic_answer, sdp_relaxation

SEEDS = range(36)
FIRST_EXTENDED = 22


def exact_value(relaxation, point, loads, with_costs=True):
    vectors = {"pd": loads.pd[0], "qd": loads.qd[0], **relaxation.certificate(point)}
    return ExactSdp(relaxation.network).bound(vectors, with_costs)


def scaled(network, factor):
    return Loads.single(factor * network.pd, factor * network.qd)


def true_point(seed, **options):
    return operating_point(seed, extended=seed >= FIRST_EXTENDED, **options)


@cache
def solved(seed):
    open_branches = [seed % 3] * (seed % 5 == 0)
    truth = true_point(seed, open_branches=open_branches, empty_bus=seed % 4 < 2)
    relaxation = sdp_relaxation(truth.network, tight=seed % 7 != 3)
    if seed % 2:
        relaxation = relaxation.with_secants(Loads.nominal(truth.network))
    return truth, relaxation, conic_answer(relaxation, truth.network.pd, truth.network.qd)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solve_lies_between_the_soc_bound_and_a_true_cost(seed):
    (network, _, cost), relaxation, outcome = solved(seed)
    loads = Loads.nominal(network)
    bound = relaxation.prove(outcome.dual[None], loads)[0]
    assert outcome.status == "optimal"
    assert bound <= exact_value(relaxation, outcome.dual, loads) <= cost
    assert bound == pytest.approx(outcome.objective, rel=1e-4)

    soc = InstanceSolver(relax(network, "pair"), SolverOptions()).solve(Instances.of(loads), 0)
    assert bound >= soc.bound - 1e-4 * abs(soc.bound)
    embedded = relaxation.from_soc(soc.relaxation, soc.outcome.dual)
    assert soc.bound - 1e-6 * abs(soc.bound) <= relaxation.prove(embedded[None], loads)[0] <= cost


@pytest.mark.parametrize("seed", SEEDS)
def test_any_point_proves_at_most_its_exact_value(seed):
    (network, _, cost), relaxation, outcome = solved(seed)
    random = np.random.default_rng(seed)
    noise = random.normal(size=(6, relaxation.dual_length))
    points = np.vstack(
        [
            outcome.dual * (1 + noise[:3] * [[1e-9], [1e-4], [0.1]]),
            noise[3:] * 10.0 ** random.uniform(-3, 8, (3, 1)),
            np.zeros(relaxation.dual_length),
        ]
    )
    loads = Loads.nominal(network)[[0] * len(points)]
    for model, most in ((relaxation, cost), (relaxation.without_costs, 0)):
        for point, bound in zip(points, model.prove(points, loads), strict=True):
            assert -np.inf < bound <= exact_value(model, point, loads, model is relaxation) <= most


@pytest.mark.parametrize("seed", SEEDS)
def test_planes_and_rays_from_other_loads_hold_at_a_true_point(seed):
    """The rows are made for loads that are too small, and for none at all at some buses."""
    network, _, cost = true_point(seed)
    random = np.random.default_rng(seed)
    smaller = scaled(network, random.choice([0, 0.5, 0.9], network.buses))
    relaxation, loads = sdp_relaxation(network, True, smaller), Loads.nominal(network)
    solver = ConicSolver(relaxation, shedding_penalty=[None, 5e2][seed % 2])
    others = (smaller, scaled(network, 0.999), scaled(network, 30))
    points = np.array([solver.solve(other).dual for other in others])
    for model, most in ((relaxation, cost), (relaxation.without_costs, 0)):
        for point in points:
            bound = Planes(model, point[None]).best(loads).bound[0]
            assert -np.inf < bound <= exact_value(model, point, loads, model is relaxation) <= most


@pytest.mark.parametrize("seed", SEEDS)
def test_a_point_of_another_grid_holds_after_an_outage_and_with_wider_limits(seed):
    network, _, cost = true_point(seed, open_branches=[0, 2][: 1 + seed % 2])
    narrow = {name: np.full(network.generators, 0.3) for name in ("pmax", "qmax")}
    narrow |= {name: np.full(network.generators, -0.1) for name in ("pmin", "qmin")}
    intact = sdp_relaxation(replace(network, open_branches=[], **narrow), tight=True)
    point = conic_answer(intact, network.pd, network.qd, shedding_penalty=1).dual
    relaxation, loads = intact.on(network), Loads.nominal(network)
    points = np.vstack([point, relaxation.carried(point[None])])
    bounds = relaxation.prove(points, loads[[0, 0]])
    for point, bound in zip(points, bounds, strict=True):
        assert -np.inf < bound <= exact_value(relaxation, point, loads) <= cost


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_a_dual_with_the_secants_of_another_load_holds_but_is_no_plane(seed):
    network, _, cost = true_point(seed)
    other, loads = scaled(network, 0.98), Loads.nominal(network)
    relaxation = sdp_relaxation(network, True).with_secants(other)
    point = ConicSolver(relaxation).solve(other).dual
    for model, most in ((relaxation, cost), (relaxation.without_costs, 0)):
        bound = model.prove(point[None], loads)[0]
        assert -np.inf < bound <= exact_value(model, point, loads, model is relaxation) <= most
    with pytest.raises(ValueError, match="no plane"):
        Planes(relaxation, point[None]).best(loads)


def test_an_island_without_generation_is_proved_infeasible():
    network = operating_point(0, empty_bus=True).network
    cut_off = np.arange(network.branches) >= network.branches - 2
    relaxation = sdp_relaxation(network, True).on(changed_network(network, {"branch_out": cut_off}))
    loads = Loads.single(np.append(network.pd[:-1], 1.0), network.qd)
    outcome = conic_answer(relaxation, loads.pd[0], loads.qd[0])
    assert outcome.status == "infeasible"
    assert exact_value(relaxation.without_costs, outcome.dual, loads, with_costs=False) > 0


@pytest.mark.parametrize("size", [1e-320, 1e-160, 1e150, 1e160, 1.7e308])
def test_extreme_points_give_a_valid_bound_or_minus_infinity(size):
    (network, _, cost), relaxation, _ = solved(1)
    points = size * np.random.default_rng(0).uniform(-1, 1, (3, relaxation.dual_length))
    loads = Loads.nominal(network)[[0] * len(points)]
    for point, bound in zip(points, relaxation.prove(points, loads).tolist(), strict=True):
        assert bound <= exact_value(relaxation, point, loads) <= cost
