import math
from functools import partial

import numpy as np
import pytest
import torch

from dualproxy import _native
from dualproxy.files.opening import read_case
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.completion import Completion
from dualproxy.relaxations.soc.independent import independent_part
from dualproxy.relaxations.soc.kernel import proven_bounds, values_and_gradients
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import VARIANTS
from dualproxy.solvers.factory import create_solver
from model3 import FLOWS, Model3
from networks import random_network, random_points, with_extensions

pytestmark = [
    pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS),
    pytest.mark.parametrize("cones", ["branch", "pair"]),
]


@pytest.fixture(params=["vector", "scalar"])
def instructions(request, monkeypatch):
    """Also what a processor without vector instructions runs."""
    built = partial(_native.FusedCompletion, vectorised=request.param == "vector")
    monkeypatch.setattr(_native, "FusedCompletion", built)


def nominal(network, count):
    return Loads.nominal(network)[[0] * count]


def reference(relaxation, variant, points):
    network, points = relaxation.network, torch.tensor(points, requires_grad=True)
    loads = torch.tensor(network.pd), torch.tensor(network.qd)
    values = Completion(relaxation, variant).value(points, *loads)
    values.sum().backward()
    return values.detach().numpy(), points.grad.numpy()


@pytest.mark.parametrize("case", [0, 1, 2, "ieee14"])
def test_any_point_completes_to_a_feasible_dual_with_model_3s_objective(case, variant, cones):
    network = read_case(case) if case == "ieee14" else random_network(case, linear=True)
    relaxation, model = relax(network, cones), Model3(network, cones)
    points = np.vstack([random_points(relaxation, variant, 1), np.zeros(relaxation.dual_length)])
    for point, value in zip(points, reference(relaxation, variant, points)[0], strict=True):
        dual = full_dual(relaxation, variant, point)
        assert model.worst_violation(dual) < 1e-13
        assert value == pytest.approx(model.value(dual), rel=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_theorem_1_no_other_completion_is_better(seed, variant, cones):
    network = random_network(seed, linear=True)
    relaxation, model = relax(network, cones), Model3(network, cones)
    random = np.random.default_rng(seed)
    point = random.normal(0, 300, relaxation.dual_length)
    tilt = random.normal(0, 0.3 if variant.polar else 300, relaxation.cone_count)
    point[-len(tilt) :] = tilt
    dual = full_dual(relaxation, variant, point)

    names = ["lambda_p", "lambda_q", "mu_angle_min", "mu_angle_max"]
    names += [f"{'nu' if variant.nu else 'lambda'}_{flow}" for flow in FLOWS]
    fixed = [
        {(name, k): 1, 1: -value} for name in names for k, value in enumerate(getattr(dual, name))
    ]
    for c, t in enumerate(tilt):
        if variant.polar:
            fixed.append({("omega_f", c): 1, ("omega_t", c): -math.exp(2 * math.asinh(t))})
        else:
            fixed.append({("omega_f", c): 1, ("omega_t", c): -1, 1: -math.sqrt(2) * t})
    assert model.value(dual) == pytest.approx(model.maximum(fixed), rel=1e-6)


@pytest.mark.parametrize("seed", range(15))
def test_bounds_are_at_most_the_optimum_and_reach_it_at_an_optimal_dual(seed, variant, cones):
    network = random_network(seed, linear=seed < 2, dc_lines=2 * (seed > 8))
    network = with_extensions(network, seed) if seed > 11 else network
    relaxation = relax(network, cones)
    solution = create_solver("clarabel128", relaxation).solve(network.pd, network.qd)
    assert solution.status == "optimal"
    best = independent_part(solution.dual, variant)
    nearby = best * (
        1
        + np.random.default_rng(seed).normal(size=(12, len(best)))
        * np.logspace(-12, -1, 12)[:, None]
    )
    points = np.vstack([best, nearby, random_points(relaxation, variant, seed)])
    bounds = proven_bounds(relaxation, variant, points, nominal(network, len(points)))
    assert np.isfinite(bounds).all()
    assert (bounds <= solution.objective).all()
    assert bounds[0] == pytest.approx(solution.objective, rel=1e-9)
    assert reference(relaxation, variant, points)[0][0] == pytest.approx(
        solution.objective, rel=1e-9
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_kernel_agrees_with_the_definition(seed, variant, cones, instructions):
    network = random_network(seed, dc_lines=seed % 4)
    relaxation = relax(with_extensions(network, seed) if seed > 3 else network, cones)
    points = random_points(relaxation, variant, seed)
    loads = nominal(relaxation.network, len(points))
    expected, expected_gradients = reference(relaxation, variant, points)
    values, gradients = values_and_gradients(relaxation, variant, points, loads, threads=3)
    np.testing.assert_allclose(values, expected, rtol=1e-11)
    np.testing.assert_allclose(gradients, expected_gradients, rtol=1e-8, atol=1e-9)
    bounds = proven_bounds(relaxation, variant, points, loads, threads=2)
    assert (bounds < values).all()
    np.testing.assert_allclose(bounds, values, rtol=1e-9)

    single = points.astype(np.float32)
    assert (
        proven_bounds(relaxation, variant, single, loads)
        == proven_bounds(relaxation, variant, single.astype(float), loads)
    ).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_an_instance_does_not_depend_on_its_batch(variant, cones, dtype, instructions):
    relaxation = relax(random_network(1, dc_lines=2), cones)
    points = random_points(relaxation, variant, 0, count=11).astype(dtype)
    points[5] = np.nan
    network, scale = relaxation.network, np.linspace(0.5, 1.5, 11)[:, None]
    loads = Loads(np.arange(11), scale * network.pd, scale * network.qd)

    def results(rows, threads):
        arguments = relaxation, variant, points[rows], loads[rows], threads
        return np.column_stack([proven_bounds(*arguments), *values_and_gradients(*arguments)])

    alone = np.vstack([results([row], 1) for row in range(11)])
    assert np.isfinite(np.delete(alone, 5, axis=0)).all()
    for count in range(12):
        rows = np.random.default_rng(count).permutation(11)[:count]
        np.testing.assert_array_equal(results(rows, 1 + count % 3), alone[rows])


def test_gradients_match_finite_differences(variant, cones):
    relaxation = relax(random_network(5), cones)
    point = np.random.default_rng(0).normal(0, 1000, relaxation.dual_length)
    if variant.polar:
        point[-relaxation.cone_count :] /= 3000
    steps = 1e-6 * np.diag(np.abs(point))
    above, below = (reference(relaxation, variant, point + sign * steps)[0] for sign in (1, -1))
    gradient = reference(relaxation, variant, point[None])[1][0]
    np.testing.assert_allclose(
        gradient, (above - below) / (2 * steps.diagonal()), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_gradients_are_finite_at_zero_duals(variant, cones, dtype):
    relaxation = relax(random_network(3), cones)
    network = relaxation.network
    zero = torch.zeros(1, relaxation.dual_length, dtype=dtype, requires_grad=True)
    loads = zero.new_tensor(network.pd), zero.new_tensor(network.qd)
    Completion(relaxation, variant).value(zero, *loads).sum().backward()
    assert zero.grad.isfinite().all()
    assert zero.grad.any()
    gradient = values_and_gradients(
        relaxation, variant, zero.detach().numpy(), nominal(network, 1)
    )[1]
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_broken_point_or_load_proves_nothing(variant, cones, value, instructions):
    relaxation = relax(random_network(0, linear=True), cones)
    points = np.full((4, relaxation.dual_length), 1e10)
    loads = nominal(relaxation.network, 4)
    points[0] = points[1, 0] = points[2, -1] = value
    loads.pd[3, 0] = value * 1e8
    assert (proven_bounds(relaxation, variant, points, loads) == -np.inf).all()
