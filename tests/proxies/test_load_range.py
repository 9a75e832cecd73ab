"""A plane of `sdp-tight` holds only within a range of loads, and a bank must charge any other."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from dualproxy.files.opening import read_case
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank import planes as planes_module
from dualproxy.proxies.bank.planes import Planes
from dualproxy.relaxations.sdp.injections import Injections
from dualproxy.relaxations.sdp.layout import ordered_pattern
from sdp_relaxations import conic_answer, sdp_relaxation

NETWORK = read_case("case39_epri")  # more buses than the compiled check takes at once
LIMITED = np.setdiff1d(np.arange(NETWORK.buses), [2, 35])
NOMINAL = np.concatenate([NETWORK.pd, NETWORK.qd])


@cache
def relaxation():
    injections = Injections.at(LIMITED, Loads.nominal(NETWORK))
    pattern = ordered_pattern(NETWORK, LIMITED)
    return replace(sdp_relaxation(NETWORK, False), pattern=pattern, injections=injections)


@pytest.fixture(params=["product", "search"])
def planes_of(request, monkeypatch):
    """Eight planes of this point, with other multipliers of the injection rows in each."""
    monkeypatch.setattr(planes_module, "_SKETCHED_BUSES", 0 if request.param == "search" else 99)

    def make(point, least_multiplier):
        points = np.tile(point, (8, 1))
        added = np.random.default_rng(0).uniform(1, 2, (8, len(LIMITED)))
        points[:, relaxation().injection_rows] += least_multiplier * added
        planes = Planes(relaxation(), points)
        assert (planes._sketched is not None) == (request.param == "search")
        return planes

    return make


@pytest.fixture
def flat(planes_of):
    """Planes that are 0 everywhere, so that a bound is minus its shortfall."""
    planes = planes_of(np.zeros(relaxation().dual_length), 1)
    planes.constants[:] = -1e-100 * np.arange(8)[::-1]
    return planes


def with_one_load_changed(values):
    """An instance for each power and bus, where it has its entry of `values`."""
    changed = np.where(np.eye(len(NOMINAL)), values, NOMINAL)
    return Loads(np.arange(len(NOMINAL)), *np.hsplit(changed, 2))


def largest_square(bus, load, least, most):
    load = Fraction(load) / Fraction(NETWORK.base_mva)
    least, most = (sum(map(Fraction, limit[NETWORK.gen_bus == bus])) for limit in (least, most))
    return max(most - load, load - least) ** 2


def exact_shortfall(point, pd, qd):
    multipliers, total = point[relaxation().injection_rows], 0
    for bus, cap, multiplier in zip(LIMITED, relaxation().limits.cap, multipliers, strict=True):
        needed = largest_square(bus, pd[bus], NETWORK.pmin, NETWORK.pmax)
        needed += largest_square(bus, qd[bus], NETWORK.qmin, NETWORK.qmax)
        excess = max(needed - Fraction(cap), 0) / Fraction(NETWORK.vmin[bus]) ** 2
        total += Fraction(multiplier) * excess
    return total


@pytest.mark.parametrize(
    "values",
    [NOMINAL * (1 + 1e-10), NOMINAL + 1e-9, NOMINAL - 1e-9, NOMINAL + 300, NOMINAL - 3000, 1e50],
    ids=["within float32's rounding", "just above", "just below", "above", "below", "huge"],
)
def test_a_load_outside_costs_at_least_its_exact_shortfall_at_every_bus(flat, values):
    loads = with_one_load_changed(values)
    best = flat.best(loads)
    exact = list(map(exact_shortfall, best.duals[best.chosen], loads.pd, loads.qd))
    assert np.count_nonzero(exact) >= 20
    assert all(Fraction(bound) <= -lost for bound, lost in zip(best.bound, exact, strict=True))
    # The relaxation's own sum has tests for each of its margins.
    with_margins = relaxation().shortfall(best.duals[best.chosen], loads)
    np.testing.assert_allclose(-best.bound, with_margins, rtol=5e-16, atol=1e-11)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_a_load_inside_costs_nothing(flat, share):
    assert -1e-90 < flat.best(Loads.single(share * NETWORK.pd, share * NETWORK.qd)).bound[0] <= 0


def test_a_bound_outside_is_what_its_point_proves_in_any_batch(planes_of):
    planes = planes_of(conic_answer(relaxation(), NETWORK.pd, NETWORK.qd).dual, 0.01)
    loads = Loads(np.arange(9), *np.random.default_rng(0).normal(0, 1000, (2, 9, NETWORK.buses)))
    best = planes.best(loads)
    proven = relaxation().prove(best.duals[best.chosen], loads)
    assert (planes.estimates(loads)[np.arange(9), best.chosen] > proven + 10).all()
    # Slopes in float32 cost some cents.
    np.testing.assert_allclose(best.bound, proven, rtol=0, atol=0.2)
    assert best.bound.tolist() == [planes.best(loads[[row]]).bound[0] for row in range(9)]
