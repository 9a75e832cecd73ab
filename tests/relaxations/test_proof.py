import ast
import math
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import dualproxy.exact
from dualproxy.exact.irrationals import INVERSE_ROOT_TWO, PRECISION, cosine_and_sine
from dualproxy.exact.soc import ExactSoc
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.planes import Planes
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.kernel import proven_bounds, values_and_gradients
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import VARIANTS
from dualproxy.solvers.factory import create_solver
from networks import random_network, random_points, with_extensions


def hard_example(seed, variant):
    """Admittances over six decades, and points at and away from the optimum, where sums cancel."""
    random = np.random.default_rng(seed)
    network = with_extensions(random_network(seed), seed) if seed > 11 else random_network(seed)
    shrink = 10.0 ** random.uniform(-5, 0, network.branches)
    network = replace(
        network,
        r=network.r * shrink,
        x=network.x * shrink,
        shift=network.shift * shrink,
        tap=network.tap**shrink,
    )
    relaxation = relax(network, ("branch", "pair")[seed % 2])
    optimal = create_solver("clarabel128", relaxation).unguarded.solve(network.pd, network.qd).dual
    best = independent_part(optimal, variant)
    nearby = best * (1 + 1e-9 * random.normal(size=(3, len(best))))
    points = np.vstack(
        [best, nearby, 0 * best, 1e-200 * best, random_points(relaxation, variant, seed, 4)]
    )
    scale = 10.0 ** random.choice([0, 0, 0, -3, 8], (len(points), 1))
    return relaxation, points, Loads(np.arange(len(points)), scale * network.pd, scale * network.qd)


def exact_values(relaxation, variant, points, loads, with_costs=True):
    model = ExactSoc(relaxation.network, relaxation.cones)
    completed = relaxation if with_costs else relaxation.without_costs
    return [
        model.bound(
            {"pd": pd, "qd": qd, **full_dual(completed, variant, point)._asdict()}, with_costs
        )
        for point, pd, qd in zip(points, loads.pd, loads.qd, strict=True)
    ]


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
@pytest.mark.parametrize("seed", range(16))
def test_no_bound_is_above_the_exact_value_of_its_certificate(seed, variant):
    relaxation, points, loads = hard_example(seed, variant)
    for with_costs, model in ((True, relaxation), (False, relaxation.without_costs)):
        exact = exact_values(relaxation, variant, points, loads, with_costs)
        bounds = proven_bounds(model, variant, points, loads)
        assert all(Fraction(bound) <= value for bound, value in zip(bounds, exact, strict=True))


@pytest.mark.parametrize("blend", [0, 3])
@pytest.mark.parametrize("seed", range(8))
def test_no_plane_is_above_the_exact_value_of_its_certificate(seed, blend):
    relaxation, points, loads = hard_example(seed, CONCAVE_VARIANT)
    best = Planes(relaxation, points).best(loads, blend)
    exact = exact_values(relaxation, CONCAVE_VARIANT, best.duals[best.chosen], loads)
    assert all(Fraction(bound) <= value for bound, value in zip(best.bound, exact, strict=True))


def test_without_the_margin_some_would_be():
    relaxation, points, loads = hard_example(0, CONCAVE_VARIANT)
    values, _ = values_and_gradients(relaxation, CONCAVE_VARIANT, points, loads)
    exact = exact_values(relaxation, CONCAVE_VARIANT, points, loads)
    assert any(Fraction(value) > truth for value, truth in zip(values, exact, strict=True))
    np.testing.assert_allclose(values, np.array(exact, float), rtol=1e-7)


@pytest.mark.parametrize("angle", [0.0, 1e-9, -0.5, math.pi / 2, 6.0])
def test_irrational_numbers_are_as_close_as_claimed(angle):
    cos, sin = cosine_and_sine(Fraction(angle))
    assert abs(cos**2 + sin**2 - 1) < 4 * PRECISION**2
    assert (float(cos), float(sin)) == pytest.approx((math.cos(angle), math.sin(angle)), rel=1e-15)
    assert INVERSE_ROOT_TWO**2 <= Fraction(1, 2) <= (INVERSE_ROOT_TWO + PRECISION) ** 2


def test_the_verifier_shares_only_the_network_with_the_completion():
    imported = {
        node.module
        for path in Path(dualproxy.exact.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("dualproxy")
    }
    assert {name for name in imported if ".exact." not in name} == {"dualproxy.grid.network"}
