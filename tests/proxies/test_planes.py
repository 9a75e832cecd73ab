"""The search for a high plane on a large grid, against the product of every plane and load."""

import numpy as np
import pytest

from dualproxy.files.opening import read_case
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.planes import Planes
from dualproxy.relaxations.soc.relaxation import relax

RELAXATION = relax(read_case("pegase1354"))
NETWORK = RELAXATION.network
AREA = np.arange(NETWORK.buses) % 12


def loads_of(kind, count, seed):
    random = np.random.default_rng(seed)
    factor = random.uniform(0.8, 1.2, (count, 1)) * random.lognormal(0, 0.05, (count, len(AREA)))
    pd, qd = factor * NETWORK.pd, factor * NETWORK.qd
    if kind == "areas":
        pd *= random.uniform(0.85, 1.15, (count, 12))[:, AREA]
    elif kind == "spike":  # as often as not, at a bus that has no load in the case
        pd[np.arange(count), random.integers(len(AREA), size=count)] += 2000
    elif kind == "shuffled":
        pd = random.permuted(pd, axis=1)
    return Loads(np.arange(count), pd, qd)


def tangents(count=96):
    """Planes of a cost that bends with the total load, and with each area's."""
    at = loads_of("areas", count, seed=0)
    member = np.eye(12)[AREA]
    share = at.pd @ member / (NETWORK.pd @ member)
    points = np.zeros((count, RELAXATION.dual_length))
    points[:, : len(AREA)] = 1000 * share[:, AREA]
    planes = Planes(RELAXATION, points)
    planes.constants[:] = -500 * share**2 @ (NETWORK.pd @ member) / NETWORK.base_mva
    return planes


@pytest.mark.parametrize("kind", ["usual", "areas", "spike", "shuffled"])
def test_the_plane_that_is_found_is_nearly_the_highest(kind):
    planes, loads = tangents(), loads_of(kind, 200, seed=1)
    best, values = planes.best(loads), planes.estimates(loads)
    of_chosen = values[np.arange(len(loads)), best.chosen]
    assert (best.bound < of_chosen).all()
    np.testing.assert_allclose(best.bound, of_chosen, rtol=1e-6)
    # What is lost is small beside what the highest plane gains over the next.
    second, highest = np.sort(values)[:, -2:].T
    assert np.mean(highest - of_chosen) <= 0.05 * np.mean(highest - second)


def test_a_bound_does_not_depend_on_its_batch():
    planes, loads = tangents(), loads_of("areas", 9, seed=2)
    alone = [planes.best(loads[[row]]).bound[0] for row in range(9)]
    assert planes.best(loads).bound.tolist() == alone
    assert len(planes.best(loads[:0]).bound) == 0


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e308])
def test_a_broken_load_proves_nothing_and_spoils_no_other(value, count):
    planes, loads = tangents(count), loads_of("usual", 3, seed=3)
    expected = planes.best(loads).bound
    loads.pd[1, 5] = value
    assert planes.best(loads).bound.tolist() == [expected[0], -np.inf, expected[2]]


@pytest.mark.parametrize("price", [1e-42, 1e42])
def test_prices_beyond_float32_stay_in_float64(price):
    points = np.zeros((20, RELAXATION.dual_length))
    points[:, : len(AREA)] = price * np.linspace(1, 2, 20)[:, None]
    planes, loads = Planes(RELAXATION, points), loads_of("usual", 3, seed=4)
    planes.constants[:] = 0
    np.testing.assert_allclose(planes.best(loads).bound, planes.estimates(loads)[:, -1], rtol=1e-11)


def test_thousands_of_planes_on_a_small_grid_give_the_highest():
    relaxation, random = relax(read_case("ieee14")), np.random.default_rng(5)
    planes = Planes(relaxation, random.normal(0, 10, (3000, relaxation.dual_length)))
    loads = Loads(np.arange(50), *random.normal(0, 1e4, (2, 50, 14)))
    assert (planes.best(loads).chosen == planes.estimates(loads).argmax(axis=1)).all()
