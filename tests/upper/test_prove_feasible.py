"""What `prove_feasible` proves, and that it proves nothing false."""

from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.errors import InputError
from dualproxy.exact.upper import FIELDS, proven_upper
from dualproxy.exact.upper.variables import PointVariables
from dualproxy.exact.vectors import Rejected
from dualproxy.grid.costs import generation_cost
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.upper import prove_feasible
from operating_points import branch_flows, operating_point
from two_buses import carrying


def prove(network, dispatch):
    return prove_feasible(network, network.pd, network.qd, dispatch)


def optimum(network):
    return LocalSolver(network).optimise(Instances.nominal(network))


def cost_of(network, dispatch):
    return generation_cost(network, dispatch.pg[0] / network.base_mva).sum()


def assert_proved(network, dispatch, within=1e-5):
    upper = prove(network, dispatch)
    assert upper.reason == ""
    assert upper.distance < within
    assert upper.cost == pytest.approx(cost_of(network, dispatch), rel=within, abs=1e4 * within)
    return upper


def surplus(network, vm, va, pg, qg, dc_p=0, dc_qf=0, dc_qt=0):
    """What each bus's sources give beyond what its shunt and branches take, in MVA."""
    power, flows = (
        -(network.gs - 1j * network.bs) * vm**2,
        branch_flows(network, vm * np.exp(1j * va)),
    )
    arrives = dc_p * (1 - network.dc_loss_share) - network.dc_loss_fixed
    np.add.at(power, network.gen_bus, pg + 1j * qg)
    np.add.at(power, network.dc_from_bus, -dc_p + 1j * dc_qf)
    np.add.at(power, network.dc_to_bus, arrives + 1j * dc_qt)
    np.subtract.at(power, [network.from_bus, network.to_bus], flows)
    return power * network.base_mva


def per_unit(network, dispatch):
    units = {"vm": 1, "va": 180 / np.pi}
    return {
        name: values[0] / units.get(name, network.base_mva)
        for name, values in dispatch.arrays.items()
    }


def balanced(network, dispatch):
    """With the loads that the dispatch serves."""
    load = surplus(network, **per_unit(network, dispatch))
    return replace(network, pd=load.real, qd=load.imag)


def without_ratings(network):
    return replace(network, rate=np.full(network.branches, np.inf))


@pytest.mark.parametrize("seed", range(24))
def test_a_point_with_every_kind_of_element_is_proved_and_the_centre_is_one(seed):
    network, dispatch, _ = operating_point(
        seed, open_branches=[0] * (seed % 5 == 0), empty_bus=seed % 5 == 1, extended=seed % 4 < 3
    )
    upper = assert_proved(network, dispatch)
    assert set(upper.certificate) == {"pd", "qd", *FIELDS}
    assert all(v.dtype == np.float64 and v.ndim == 1 for v in upper.certificate.values())

    cost, distance = proven_upper(network, upper.certificate)
    assert np.nextafter(upper.cost, -np.inf) < cost <= upper.cost
    assert np.nextafter(upper.distance, -np.inf) < distance <= upper.distance
    point = upper.certificate["upper_dispatch"] + upper.certificate["upper_move"]
    centre = {name: point[places] for name, places in PointVariables(network).positions.items()}
    assert surplus(network, **centre) == pytest.approx(network.pd + 1j * network.qd, abs=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_the_cost_beside_an_optimum_is_above_every_lower_bound(seed):
    network, given, _ = operating_point(seed, extended=seed % 4 < 2)
    dispatch = LocalSolver(network).optimise(Instances.nominal(network), starts=given)
    # It costs less than the optimum, by breaking the balances within the check's tolerance.
    cheap = replace(dispatch, pg=dispatch.pg - 1e-6 * network.base_mva)
    costs = [assert_proved(network, point, within=1e-3).cost for point in (dispatch, cheap)]
    for relaxation in ("soc", "sdp"):
        assert dualproxy.solve(network, relaxation=relaxation).bound[0] <= min(costs)


def short_of_generation(seed, spare):
    """Nothing has losses, and the generators can make `spare` more than the load."""
    network, dispatch, _ = operating_point(seed, dc_lines=0)
    lossless = replace(without_ratings(network), r=0 * network.r, gs=0 * network.gs)
    pmax = dispatch.pg[0] / network.base_mva + spare / network.generators
    return replace(balanced(lossless, dispatch), pmax=pmax, pmin=pmax - 1), dispatch


def short_of_a_rating(seed, spare):
    """A bus with only a load hangs on one branch, which can carry `spare` more than that."""
    network, dispatch, _ = operating_point(seed, empty_bus=True)
    out = np.arange(network.branches) == network.branches - 1
    network = changed_network(without_ratings(network), {"branch_out": out})
    # The bus's own end carries the most, as it feeds the grid through a plain line.
    vm, va = dispatch.vm.copy(), dispatch.va.copy()
    vm[0, -1], va[0, -1] = vm[0, 0] + 0.01, va[0, 0] + 0.1
    dispatch = replace(dispatch, vm=vm, va=va)
    network, rate = balanced(network, dispatch), network.rate.copy()
    rate[-2] = np.hypot(network.pd[-1], network.qd[-1]) / network.base_mva + spare
    free = np.full(network.branches, np.inf)
    others = {"angle_min": -free, "angle_max": free, "vmin": vm[0] - 0.1, "vmax": vm[0] + 0.1}
    return replace(network, rate=rate, **others), dispatch


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("instance", [short_of_generation, short_of_a_rating])
def test_nothing_is_proved_of_a_slightly_infeasible_instance(instance, seed):
    certificate = assert_proved(*instance(seed, spare=1e-9)).certificate
    for spare in (-1e-6, -1e-9, -1e-13):
        network, dispatch = instance(seed, spare)
        upper = prove(network, dispatch)
        assert np.isnan([upper.cost, upper.distance]).all()
        assert upper.certificate is None
        assert upper.reason.startswith("the limits leave no room around the dispatch")
        with pytest.raises(Rejected):
            proven_upper(network, certificate)


def on_line(load):
    network, point = carrying(load)
    va, vm, pg, qg = (np.array([part]) for part in np.split(point, [2, 4, 5]))
    return network, Dispatches(100 * pg, vm, 100 * qg, np.degrees(va))


def test_a_load_just_beyond_the_voltage_collapse_is_not_proved():
    assert_proved(*on_line(4 - 1e-6))
    network, dispatch = on_line(4 - 1e-9)
    assert prove(replace(network, pd=[0, 400 + 1e-7]), dispatch).certificate is None


def test_the_reason_names_a_limit_or_an_equation():
    network, dispatch = on_line(0.5)
    at_its_most = prove(replace(network, pmax=[0.5]), dispatch)
    assert at_its_most.reason.endswith("above all generator 1 active power upper limit")
    fixed = prove(replace(network, pmin=[0.5], pmax=[0.5]), dispatch)
    assert "active power balance cannot be moved apart" in fixed.reason


@pytest.fixture(scope="module")
def ieee14():
    network = dualproxy.read_case("ieee14")
    return network, optimum(network)


@pytest.mark.parametrize("case", ["ieee14", "case24_ieee_rts", "case89_pegase"])
@pytest.mark.slow
def test_an_optimum_is_proved_also_in_float32(case):
    network = dualproxy.read_case(case)
    dispatch = optimum(network)
    single = {name: v.astype(np.float32).astype(float) for name, v in dispatch.arrays.items()}
    for point in (dispatch, Dispatches(**single)):
        upper = assert_proved(network, point, within=1e-3)
        assert upper.cost == pytest.approx(cost_of(network, point), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_fixed_voltages_and_outputs_hold_also_at_the_reference_bus(seed):
    network, dispatch, _ = operating_point(seed)
    point = per_unit(network, dispatch)
    fixed = {}
    for field, quantity, places in (("v", "vm", [0]), ("p", "pg", [0, 1]), ("q", "qg", [0])):
        for side, sign in (("min", -1), ("max", 1)):
            limits = point[quantity] + sign * 0.01
            limits[places] = point[quantity][places] + 1e-9
            fixed[field + side] = limits
    network = replace(without_ratings(network), reference_bus_id=[1], **fixed)
    radii = assert_proved(network, dispatch).certificate["upper_radius"]
    assert (radii == 0).sum() == 4


def test_reference_buses_keep_their_angles_only_within_an_island(ieee14):
    network, dispatch = ieee14
    between = np.radians(dispatch.va[0, 7] - dispatch.va[0, 0]) + 1e-5
    network = replace(network, reference_bus_id=[1, 8], reference_angle=[0.25, 0.25 + between])
    certificate = assert_proved(network, dispatch, within=1e-2).certificate
    point = certificate["upper_dispatch"] + certificate["upper_move"]
    assert point[7] - point[0] == pytest.approx(between, abs=1e-15)

    apart = changed_network(network, {"branch_out": network.to_bus == 7})
    apart_dispatch = optimum(apart)
    assert_proved(replace(apart, reference_angle=[0, 1]), apart_dispatch)


def test_parallel_and_opposed_branches_may_fix_the_same_angle():
    network, dispatch, _ = operating_point(0)
    va = np.radians(dispatch.va[0])
    is_fixed = np.maximum(network.from_bus, network.to_bus) <= 2
    across = va[network.from_bus] - va[network.to_bus]
    is_fixed &= np.abs(across) == np.abs(across[1])
    assert is_fixed.sum() > 1
    limits = {"angle_min": across - ~is_fixed, "angle_max": across + ~is_fixed}
    assert_proved(replace(network, **limits), dispatch)


@pytest.mark.parametrize("pmax", [0, 1])
@pytest.mark.parametrize("is_out", [False, True])
def test_a_bus_that_is_cut_off_with_an_idle_generator(ieee14, pmax, is_out):
    network, at_bus_8 = ieee14[0], ieee14[0].gen_bus == 7
    changes = {"branch_out": network.to_bus == 7, "gen_out": at_bus_8 & is_out}
    network = changed_network(network, changes | {"pmax": np.where(at_bus_8, pmax, network.pmax)})
    assert_proved(network, optimum(network))


def test_a_grid_in_which_nothing_can_move():
    network, dispatch = on_line(0.5)
    fixed = {"pmin": [0.5], "pmax": [0.5], "qmin": [0], "qmax": [0], "branch_out": np.array([True])}
    network = replace(changed_network(network, fixed), pd=[50, 0])
    assert prove(network, replace(dispatch, qg=np.zeros((1, 1)))).cost == 500


def test_a_dispatch_that_is_far_from_feasible_or_not_finite_gets_a_reason(ieee14):
    network, dispatch = ieee14
    for wrong, reason in (
        (replace(dispatch, pg=dispatch.pg / 2), "no solution of the equations close"),
        (replace(dispatch, vm=dispatch.vm * np.nan), "not finite"),
        (replace(dispatch, va=dispatch.va * 1e300), "more than ten turns"),
        (replace(dispatch, qg=dispatch.qg + 1e300), "no solution of the equations close"),
    ):
        upper = prove(network, wrong)
        assert np.isnan(upper.cost)
        assert reason in upper.reason


def test_it_takes_one_whole_point_and_one_load(ieee14):
    network, dispatch = ieee14
    for wrong in (Dispatches(dispatch.pg, dispatch.vm), dispatch[[0, 0]]):
        with pytest.raises(InputError, match="one whole operating point"):
            prove(network, wrong)
    with pytest.raises(InputError, match="14 entries"):
        prove_feasible(network, network.pd[None], network.qd, dispatch)
