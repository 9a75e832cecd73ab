"""Behind phase shifts of any angle, Ipopt and the power flow find the operating solution."""

from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import flags, nominal, set_points_of

import dualproxy
from dualproxy.ac.check import check
from dualproxy.ac.grids import Grids
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.power_flow import complete
from dualproxy.ac.verdicts import judge
from dualproxy.grid.dispatches import Dispatches
from networks import random_network
from two_buses import carrying

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy")

TURN = 2 * np.pi


def with_vector_groups(network, seed):
    """Each bus is turned by any angle, and the shifts, limits and references follow.

    So the shifts round a loop add up to whole turns, as those of real transformers do. Each is
    written with any number of turns, and angle limits keep the turns of their buses.
    """
    random = np.random.default_rng([seed, 3])
    turned = random.uniform(-TURN, TURN, network.buses)
    if seed % 2:
        turned = np.round(turned * 12 / TURN) * TURN / 12
    across = turned[network.from_bus] - turned[network.to_bus]
    shift = (network.shift + across) % TURN - TURN * random.integers(2, size=network.branches)
    is_limited = random.random(network.branches) < [0, 0.5, 1][seed % 3]
    references = np.searchsorted(network.bus_id, network.reference_bus_id)
    plain = replace(
        network,
        angle_min=np.where(is_limited, network.angle_min, -np.inf),
        angle_max=np.where(is_limited, network.angle_max, np.inf),
    )
    return plain, replace(
        plain,
        shift=shift,
        angle_min=plain.angle_min + across,
        angle_max=plain.angle_max + across,
        reference_angle=plain.reference_angle + turned[references][: len(plain.reference_angle)],
    )


def with_shifts_in_loops(seed):
    """Any shift in any branch, so that large currents circulate. Few limits are in their way."""
    network = random_network(seed, linear=True)
    random, many = np.random.default_rng([seed, 4]), np.full(network.branches, np.inf)
    is_shifted = random.random(network.branches) < 0.3
    return replace(
        network,
        shift=is_shifted * random.uniform(-TURN, TURN, network.branches),
        **{"rate": many, "angle_min": -many, "angle_max": many},
        **{name: 100 * getattr(network, name) for name in ("pmax", "qmin", "qmax")},
    )


def optimum(network):
    return LocalSolver(network).optimise(nominal(network))


def verdict_on_set_points(network, point):
    return judge(network, nominal(network), set_points_of(network, point))[1]


def test_set_points_behind_a_shift_of_150_degrees_are_feasible(data):
    files = data / "cases/shifted.m", data / "tables/shifted.csv"
    result = dualproxy.certify(*files, relaxation="soc")
    assert (result.status[0], result.cost[0]) == ("feasible", pytest.approx(501.21, abs=0.005))


@pytest.mark.slow
def test_set_points_behind_a_standard_transformer_of_pandapower_are_feasible():
    import pandapower as pp

    net = pp.create_empty_network()
    high, low = (pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1) for kv in (110, 20))
    pp.create_poly_cost(net, pp.create_ext_grid(net, high), "ext_grid", 10)
    pp.create_transformer(net, high, low, "25 MVA 110/20 kV")
    pp.create_load(net, low, 10, 2)
    result = dualproxy.certify(net, {"pg": [[10]], "vm": [[1, np.nan]]}, relaxation="soc")
    pp.runpp(net, numba=False)
    assert result.status[0] == "feasible"
    assert result.cost[0] == pytest.approx(10 * net.res_ext_grid.p_mw[0])


@pytest.mark.parametrize("seed", [*range(12), 71])
def test_vector_groups_change_neither_ipopts_optimum_nor_the_verdict_on_its_set_points(seed):
    network = random_network(seed, dc_lines=seed % 4 // 3)
    if seed % 5 == 0:
        references = network.bus_id[[0, -1]]
        network = replace(network, reference_bus_id=references, reference_angle=[0, 0.01])
        network = replace(network, gen_bus=[0, 0, 1, network.buses - 1])
    plain, shifted = with_vector_groups(network, seed)
    checks = verdict_on_set_points(shifted, optimum(shifted))
    assert checks.feasible[0], checks
    assert checks.cost == pytest.approx(check(plain, nominal(plain), optimum(plain)).cost, rel=1e-5)


@pytest.mark.parametrize("seed", [14, 17, 27, 33, 40, 42])
def test_ipopts_set_points_are_feasible_where_shifts_drive_currents_round_loops(seed):
    """These are the first grids whose optimum has from 15° to 80° across some impedance.

    Beyond that, the same set-points have another solution that is nearer to the idle grid's.
    """
    network = with_shifts_in_loops(seed)
    assert (np.cos(network.shift) < 0.5).any()
    assert verdict_on_set_points(network, optimum(network)).feasible[0]


def test_each_instance_starts_behind_its_own_shifts_and_outages():
    """Two transformers in parallel, of which only one is closed at a time."""
    line, (_, angle, _, magnitude, *_) = carrying(0.5)
    of_branches = "from_bus", "to_bus", "r", "x", "charging", "tap", "rate"
    twice = {name: np.repeat(getattr(line, name), 2) for name in of_branches}
    network = replace(line, **twice, shift=[0, 0], angle_min=[-9, -9], angle_max=[9, 9])
    shifts = np.radians([[150, -30], [150, -30], [0, 0], [-170, 0]])
    instances = nominal(network, 4, shift=shifts, branch_out=flags(2, [1], [0], [0], [1]))
    found = complete(network, instances, Dispatches(np.full((4, 1), 50.0), np.ones((4, 2))))
    assert found.vm[:, 1] == pytest.approx(magnitude)
    assert found.va[:, 1] == pytest.approx(np.degrees(angle) - [150, -30, 0, -170])


def test_a_collapsed_solution_gives_way_to_the_operating_one(monkeypatch):
    line, (_, _, _, magnitude, *_) = carrying(0.5)
    network = replace(line, shift=[np.radians(150)], angle_min=[-9], angle_max=[9])
    monkeypatch.setattr(Grids, "angles_to_start", np.zeros((1, 2)))
    found = complete(network, nominal(network), Dispatches(np.array([[50.0]]), np.ones((1, 2))))
    assert found.vm[0, 1] == pytest.approx(magnitude)
