from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import flags, nominal, pypower_case
from pypower.api import makeYbus

from dualproxy.ac import grids
from dualproxy.ac.check import check, whole_values
from dualproxy.ac.constraints import Points
from dualproxy.ac.grids import Grids
from dualproxy.ac.verdicts import judge
from dualproxy.errors import InputError
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import BRANCH_DATA, BUS_DATA, GENERATOR_DATA, changed_network
from operating_points import branch_flows, operating_point


def voltage_of(dispatch):
    return dispatch.vm[0] * np.exp(1j * np.radians(dispatch.va[0]))


def with_entry(values, position, value):
    values = np.array(values)
    values[position] = value
    return values


def without_limits(network):
    free = {"vmin": 0 * network.vmin, "vmax": network.vmax + 1, "rate": network.rate + np.inf}
    for low, high in (("pmin", "pmax"), ("qmin", "qmax"), ("angle_min", "angle_max")):
        infinite = np.full(getattr(network, low).shape, np.inf)
        free |= {low: -infinite, high: infinite}
    return replace(network, **free)


@pytest.fixture(scope="module")
def point():
    """With DC lines, and rows in the case that are not the elements' positions."""
    network, dispatch, _ = operating_point(1)
    rows = {name: getattr(network, name) + 100 for name in ("gen_row", "branch_row", "dc_row")}
    return replace(without_limits(network), **rows), dispatch


@pytest.mark.parametrize("seed", range(12))
def test_true_operating_points_are_feasible_at_their_cost(seed):
    network, dispatch, cost = operating_point(
        seed, open_branches=[1] if seed % 4 == 0 else [], extended=seed > 5
    )
    checks = check(network, nominal(network), dispatch, 1e-12)
    assert checks.feasible[0]
    assert checks.cost[0] == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_balance_and_flows_agree_with_pypower(seed):
    network, dispatch, _ = operating_point(seed, dc_lines=0)
    network = without_limits(network)
    moved = replace(
        dispatch, va=dispatch.va + np.random.default_rng(seed).normal(size=network.buses)
    )
    case, voltage = pypower_case(network, moved, 0), voltage_of(moved)
    buses, from_ends, to_ends = makeYbus(network.base_mva, case["bus"], case["branch"])

    supplied = -network.pd - 1j * network.qd
    np.add.at(supplied, network.gen_bus, moved.pg[0] + 1j * moved.qg[0])
    mismatch = voltage * np.conj(buses @ voltage) - supplied / network.base_mva
    expected = np.abs([mismatch.real, mismatch.imag]).max()
    assert check(network, nominal(network), moved).violation[0] == pytest.approx(expected)

    voltage = voltage_of(dispatch)
    ends = ((network.from_bus, from_ends), (network.to_bus, to_ends))
    largest = np.max([np.abs(voltage[bus] * (y @ voltage)) for bus, y in ends], axis=0)
    one_at_a_time = np.where(np.eye(network.branches), 0, np.inf)
    instances = nominal(network, network.branches, rate=one_at_a_time)
    assert check(network, instances, dispatch[[0] * len(instances)]).violation == pytest.approx(
        largest
    )


@pytest.mark.parametrize(
    ("array", "position", "worst"),
    [
        ("pd", 1, "bus 11 active power balance"),
        ("qd", 2, "bus 21 reactive power balance"),
        ("vmin", 1, "bus 11 voltage lower limit"),
        ("vmax", 2, "bus 21 voltage upper limit"),
        ("pmin", 1, "generator 102 active power lower limit"),
        ("pmax", 2, "generator 103 active power upper limit"),
        ("qmin", 3, "generator 104 reactive power lower limit"),
        ("qmax", 0, "generator 101 reactive power upper limit"),
        ("angle_min", 1, "branch 102 angle difference lower limit"),
        ("angle_max", 2, "branch 103 angle difference upper limit"),
        ("dc_pmin", 0, "DC line 101 flow lower limit"),
        ("dc_pmax", 1, "DC line 102 flow upper limit"),
        ("dc_qmin", (1, 0), "DC line 102 reactive power lower limit (from end)"),
        ("dc_qmax", (0, 0), "DC line 101 reactive power upper limit (from end)"),
        ("dc_qmin", (0, 1), "DC line 101 reactive power lower limit (to end)"),
        ("dc_qmax", (1, 1), "DC line 102 reactive power upper limit (to end)"),
    ],
)
def test_each_limit_is_checked_and_named(point, array, position, worst):
    network, dispatch = point
    base, va = network.base_mva, np.radians(dispatch.va[0])
    network = replace(network, **{f"dc_{q}min": getattr(network, f"dc_{q}min") - 1 for q in "pq"})
    network = replace(network, **{f"dc_{q}max": getattr(network, f"dc_{q}max") + 1 for q in "pq"})
    values = {
        "pd": network.pd,
        "qd": network.qd,
        "v": dispatch.vm[0],
        "p": dispatch.pg[0] / base,
        "q": dispatch.qg[0] / base,
        "angle_": va[network.from_bus] - va[network.to_bus],
        "dc_p": dispatch.dc_p[0] / base,
        "dc_q": np.vstack([dispatch.dc_qf, dispatch.dc_qt]).T / base,
    }[array.removesuffix("min").removesuffix("max")]
    step = {"min": 1e-3, "max": -1e-3, "pd": 1e-3 * base, "qd": -1e-3 * base}[array[-3:]]
    changed = with_entry(getattr(network, array), position, values[position] + step)
    network = replace(network, **{array: changed})

    checks = check(network, nominal(network), dispatch)
    assert (checks.feasible[0], checks.worst[0]) == (False, worst)
    assert checks.violation[0] == pytest.approx(1e-3)
    assert checks.limit[0] == " ".join(w for w in worst.split(" (")[0].split() if not w.isdigit())
    assert check(network, nominal(network), dispatch, 1.01e-3).feasible[0]


@pytest.mark.parametrize(("side", "end"), [(0, "from"), (1, "to")])
def test_the_thermal_limit_holds_at_each_end(point, side, end):
    network, dispatch = point
    apparent = np.abs(branch_flows(network, voltage_of(dispatch)))
    branch = np.argmax(apparent[side] - apparent[1 - side])
    network = replace(network, rate=with_entry(network.rate, branch, apparent[1 - side, branch]))
    checks = check(network, nominal(network), dispatch)
    assert not checks.feasible[0]
    assert checks.worst[0] == f"branch {branch + 101} thermal limit ({end} end)"


def test_angle_differences_are_not_wrapped_but_all_angles_may_turn(point):
    network, dispatch = point
    network = replace(network, angle_min=0 * network.x - 2, angle_max=0 * network.x + 2)
    turned = replace(dispatch, va=dispatch.va + 500)
    assert check(network, nominal(network), turned).feasible[0]
    one_turned = replace(dispatch, va=dispatch.va + 360 * flags(network.buses, [0]))
    assert "angle difference" in check(network, nominal(network), one_turned).limit[0]


def test_a_generator_that_is_out_may_make_nothing_and_costs_nothing(point):
    network, dispatch = point
    instances = nominal(network, gen_out=flags(4, [0]))
    assert (
        check(network, instances, dispatch).worst[0] == "generator 101 output while out of service"
    )

    # The first two share a bus.
    handed_over = {
        name: [[0, values[0, :2].sum(), *values[0, 2:]]]
        for name, values in (("pg", dispatch.pg), ("qg", dispatch.qg))
    }
    dispatch = replace(dispatch, **{name: np.array(v) for name, v in handed_over.items()})
    out, intact = (check(network, batch, dispatch) for batch in (instances, nominal(network)))
    assert out.feasible[0]
    assert intact.cost[0] - out.cost[0] == pytest.approx(network.cost_intercept[0, 0])


@pytest.mark.parametrize(
    "name", ["branch_out", "gen_out", *GENERATOR_DATA, *BRANCH_DATA, *BUS_DATA]
)
def test_a_batch_with_changes_equals_its_networks_one_by_one(name, monkeypatch):
    monkeypatch.setattr(grids, "_ENDS_IN_A_CHUNK", 50)
    network, dispatch, _ = operating_point(3)
    if name.endswith("_out"):
        values = flags(network.branches if name == "branch_out" else 4, [], [0], [1, 2], [], [3])
    else:
        step = -4e-8 if name.endswith("max") or name == "rate" else 4e-8
        if name == "cost_quadratic":
            step = flags(4, [0])[0]  # a piecewise-linear cost may have none
        values = [getattr(network, name) + step * row for row in range(5)]
    instances = nominal(network, 5, **{name: values})

    together = check(network, instances, dispatch[[0] * 5])
    assert np.ptp(together.violation) > 0 or np.ptp(together.cost) > 0
    for row in range(5):
        changed = changed_network(network, instances.changes_at(row))
        alone = check(changed, nominal(network), dispatch)
        assert together.violation[row] == pytest.approx(alone.violation[0], rel=1e-9, abs=1e-14)
        assert together.cost[row] == pytest.approx(alone.cost[0], rel=1e-14)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300])
@pytest.mark.parametrize("name", ["pg", "qg", "vm", "va", "dc_p", "dc_qf", "dc_qt"])
@pytest.mark.filterwarnings("error")
def test_wild_values_are_never_feasible(point, name, value):
    network, dispatch = point
    both = dispatch[[0, 0]]
    wild = replace(both, **{name: with_entry(both.arrays[name], (0, 1), value)})
    _, checks = judge(network, nominal(network, 2), wild)
    assert checks.feasible.tolist() == [False, True]
    if not np.isfinite(value):
        assert checks.violation[0] == np.inf
        assert checks.worst[0].endswith(f"{name} is not finite")


@pytest.mark.parametrize("seed", range(8))
def test_each_constraints_slopes_agree_with_its_differences(seed):
    network, dispatch, _ = operating_point(seed, extended=True)
    network = replace(network, reference_bus_id=[11, 1], reference_angle=[0.1, 0])
    points = Points(Grids.of(network, nominal(network)), whole_values(network, dispatch, 1))
    random = np.random.default_rng(seed)
    moves = {name: 1e-7 * random.normal(size=v.shape) for name, v in points.values.items()}
    radii = {name: np.abs(move) for name, move in moves.items()}
    for before, after in zip(points.constraints(), points.moved(moves).constraints(), strict=True):
        change = 0
        for quantity, columns, slopes, rows in before.terms():
            part = slopes * moves[quantity][:, columns]
            change += part if rows is None else rows.total(part)
        assert after.value - before.value == pytest.approx(change, abs=1e-11)
        assert (np.abs(change) <= before.reach(radii) * (1 + 1e-12)).all()


def test_a_current_limit_is_on_the_power_over_the_voltage(point):
    network, dispatch = point
    ends = [network.from_bus, network.to_bus]
    current = np.abs(branch_flows(network, voltage_of(dispatch)) / dispatch.vm[0, ends])[:, 2]
    rate = with_entry(network.rate, 2, current.max() - 1e-3)
    network = replace(network, rate=rate, limits_current=flags(network.branches, [2])[0])
    checks = check(network, nominal(network), dispatch)
    assert checks.worst[0] == f"branch 103 current limit ({['from', 'to'][current.argmax()]} end)"
    assert checks.violation[0] == pytest.approx(1e-3)


def test_reference_buses_keep_their_difference_only_within_an_island(point):
    network, dispatch = point
    angles = np.radians(dispatch.va[0, :2]) + 1
    held = replace(network, reference_bus_id=[1, 11], reference_angle=angles)
    assert check(held, nominal(held), dispatch).feasible[0]

    off = replace(held, reference_angle=angles + np.array([0, 100]))
    at_first_bus = (network.from_bus == 0) | (network.to_bus == 0)
    instances = nominal(off, 2, branch_out=[at_first_bus & False, at_first_bus])
    checks = check(off, instances, dispatch[[0, 0]])
    assert (checks.worst[0], checks.violation[0]) == ("bus 11 reference angle", pytest.approx(100))
    assert "balance" in checks.worst[1]


def test_bad_input_is_refused_and_an_empty_batch_is_not(point):
    network, dispatch = point
    instances = nominal(network)
    for bad, message in (
        (Dispatches(dispatch.pg, dispatch.vm), "no qg"),
        (replace(dispatch, dc_qt=None), "no dc_qt"),
        (dispatch[[0, 0]], "pg must have the shape"),
    ):
        with pytest.raises(InputError, match=message):
            check(network, instances, bad)
    with pytest.raises(InputError, match="tolerance"):
        check(network, instances, dispatch, np.inf)
    assert len(check(network, instances[:0], dispatch[:0]).worst) == 0
