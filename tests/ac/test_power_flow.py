from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import QUIET, flags, nominal, pypower_case, set_points_of
from pypower.api import runpf

from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.power_flow import complete, not_converged
from dualproxy.files.opening import read_case
from dualproxy.grid.instances import changed_network
from operating_points import operating_point

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy")

SMALL_ANGLES = [seed for seed in range(15) if seed % 3 != 2]


def solved(case):
    network = read_case(case)
    network = replace(network, reference_bus_id=network.bus_id[network.gen_bus[:1]])
    return network, set_points_of(network, LocalSolver(network).optimise(nominal(network)))


@pytest.fixture(scope="module")
def ieee14():
    return solved("ieee14")


@pytest.mark.parametrize("case", ["case24_ieee_rts", "case89_pegase", "ieee118"])
def test_it_agrees_with_pypower(case):
    network, set_points = solved(case)
    instances = nominal(network, 3, branch_out=flags(network.branches, [], [4], [3, 20]))
    instances = replace(instances, pd=instances.pd * [[1], [1.01], [0.99]])
    ours = complete(network, instances, set_points[[0, 0, 0]])
    for row in range(3):
        changed = replace(changed_network(network, instances.changes_at(row)), pd=instances.pd[row])
        theirs, success = runpf(pypower_case(changed, set_points, network.gen_bus[0]), QUIET)
        assert success
        assert ours.vm[row] == pytest.approx(theirs["bus"][:, 7], abs=1e-9)
        assert ours.va[row] == pytest.approx(theirs["bus"][:, 8], abs=1e-7)
        assert ours.qg[row] == pytest.approx(theirs["gen"][:, 2], abs=1e-5)
        by_bus = [np.bincount(network.gen_bus, pg) for pg in (ours.pg[row], theirs["gen"][:, 1])]
        assert by_bus[0] == pytest.approx(by_bus[1], abs=1e-5)


@pytest.mark.parametrize("seed", SMALL_ANGLES)
def test_it_finds_a_random_operating_point_again_within_its_limits(seed):
    network, dispatch, cost = operating_point(seed, empty_bus=seed % 4 == 0, extended=seed % 4 == 1)
    found = complete(network, nominal(network), set_points_of(network, dispatch))
    assert found.vm == pytest.approx(dispatch.vm, abs=1e-9)
    checks = check(network, nominal(network), found, 1e-9)
    assert checks.feasible[0], checks
    assert checks.cost[0] == pytest.approx(cost)


def test_the_slack_bus_shares_its_power_within_limits():
    network, dispatch, _ = operating_point(0)
    pg = dispatch.pg[0] / network.base_mva
    network = replace(network, reference_bus_id=[1], pmin=pg - 1, pmax=pg + np.array([0, 1, 0, 0]))
    instances = replace(nominal(network), pd=network.pd + 5.0 * flags(network.buses, [0]))
    found = complete(network, instances, set_points_of(network, dispatch))
    assert (found.pg - dispatch.pg)[0] == pytest.approx([0, 5, 0, 0], abs=1e-7)


def test_generators_that_are_out_or_fixed_hold_no_voltage(ieee14):
    network, set_points = ieee14
    fixed = np.where(flags(5, [], [], [3]), 0.05, [[network.qmin], [network.qmax]])
    instances = nominal(network, 3, gen_out=flags(5, [0], [3], []), qmin=fixed[0], qmax=fixed[1])
    found = complete(network, instances, set_points[[0, 0, 0]])

    assert found.pg[0, 0] == found.qg[0, 0] == found.qg[1, 3] == 0
    assert found.pg[0, 1] > network.pd.sum()  # the other real generator became the slack
    assert found.qg[2, 3] == pytest.approx(5)
    buses = network.gen_bus[[0, 3, 3]]
    assert (np.abs(found.vm[range(3), buses] - set_points.vm[0, buses]) > 1e-3).all()
    for row in range(3):
        unlimited = {name: getattr(network, name) * 0 + 50 for name in ("pmax", "rate", "vmax")}
        wide = np.where(fixed[0, row] == fixed[1, row], 0, 50)
        free = replace(network, **unlimited, vmin=0 * network.vmin)
        changes = {"qmin": [fixed[0, row] - wide], "qmax": [fixed[1, row] + wide]}
        instance = nominal(free, gen_out=instances.changes["gen_out"][[row]], **changes)
        assert check(free, instance, found[[row]], 1e-9).feasible[0]


def test_islands_are_solved_apart(ieee14):
    """Branch 14 alone joins bus 8, with its condenser. Branches 17 and 20 join bus 14's load."""
    network, set_points = ieee14
    out = flags(network.branches, [13], [13], [16, 19], [7, 8, 9])
    instances = nominal(network, 4, branch_out=out, gen_out=flags(5, [], [4], [], []))
    free = replace(network, qmin=network.qmin - 9, qmax=network.qmax + 9, pmin=network.pmin - 9)
    free = replace(free, vmax=network.vmax + 0.2, pmax=network.pmax + 9)
    found = complete(free, instances, set_points[[0] * 4])
    checks = check(free, instances, found, 1e-9)

    assert not not_converged(found).any()
    assert checks.feasible.tolist() == [True, True, False, True]
    assert checks.worst[2] == "bus 14 active power balance"
    assert checks.violation[2] == pytest.approx(network.pd[13] / 100)
    assert found.pg[3, 3:].sum() > network.pd[5:].sum()


def test_failures_keep_their_set_points_and_leave_the_others_alone(ieee14):
    network, set_points = ieee14
    instances, given = nominal(network, 5), set_points[[0] * 5]
    instances.pd[0] *= 30
    given.pg[1], given.vm[2, 0], given.pg[3, 1] = np.nan, np.nan, np.inf
    found = complete(network, instances, given)
    checks = check(network, instances, found)

    assert not_converged(found).tolist() == [True, False, True, True, False]
    assert checks.feasible.tolist() == [False, False, False, False, True]
    np.testing.assert_array_equal(checks.violation[:4], [np.inf, np.nan, np.inf, np.inf])
    np.testing.assert_array_equal(found.pg[:4], given.pg[:4])
    np.testing.assert_array_equal(found.vm[:4], given.vm[:4])
    assert len(complete(network, instances[:0], given[:0])) == 0


def test_every_reference_bus_keeps_its_angle_and_takes_a_part_of_the_losses(ieee14):
    network, set_points = ieee14
    network = replace(network, reference_bus_id=[1, 2], reference_angle=np.radians([10, 7]))
    found = complete(network, nominal(network), set_points)
    theirs = pypower_case(network, set_points, network.gen_bus[:2])
    theirs["bus"][1, 8] = -3
    theirs, success = runpf(theirs, QUIET)
    assert success
    assert found.va[0] == pytest.approx(theirs["bus"][:, 8], abs=1e-7)
    assert found.pg[0] == pytest.approx(theirs["gen"][:, 1], abs=1e-5)


def test_a_generator_with_a_fixed_power_factor_holds_no_voltage(ieee14):
    network, set_points = ieee14
    network = replace(network, tied_gen=[1], tied_ratio=[-0.25])
    set_points = replace(set_points, pg=set_points.pg * [1, 0, 1, 1, 1] + [0, 20, 0, 0, 0])
    found = complete(network, nominal(network), set_points)
    assert (found.pg[0, 1], found.qg[0, 1]) == pytest.approx((20, -5))
    assert found.vm[0, 1] < set_points.vm[0, 1] - 1e-3
    free = replace(network, qmin=network.qmin - 9, qmax=network.qmax + 9, vmin=0 * network.vmin)
    assert check(free, nominal(free), found, 1e-9).feasible[0]
