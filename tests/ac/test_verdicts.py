"""Rounding excuses a dispatch only as far as one point within it meets all constraints."""

from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import flags, in_float32, nominal, printed, set_points_of

import dualproxy
from dualproxy.ac import witness
from dualproxy.ac.check import check
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.power_flow import complete
from dualproxy.ac.verdicts import judge
from dualproxy.errors import InputWarning
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.sampler import Sampler
from operating_points import operating_point

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:dualproxy")


def verdict(network, dispatches, tolerance=1e-5):
    return judge(network, nominal(network, len(dispatches)), dispatches, tolerance)[1]


def only_pg_in_float32(dispatches):
    return replace(dispatches, pg=in_float32(dispatches).pg)


def with_coupler(network, bus, x=1e-6, takes_load=True):
    """A new bus, behind a very short branch with no limits."""
    load = {name: getattr(network, name)[bus] * takes_load for name in ("pd", "qd")}
    added = {
        **load,
        **{"bus_id": network.bus_id.max() + 1, "gs": 0, "bs": 0, "vmin": 0.9, "vmax": 1.1},
        **{"from_bus": bus, "to_bus": network.buses, "r": 0, "x": x, "charging": 0, "tap": 1},
        **{"shift": 0, "rate": np.inf, "angle_min": -np.inf, "angle_max": np.inf},
    }
    arrays = {name: np.append(getattr(network, name), value) for name, value in added.items()}
    for name, value in load.items():
        arrays[name][bus] -= value
    return replace(network, **arrays)


def optimum(network):
    found = LocalSolver(network).optimise(nominal(network))
    assert not found.is_missing.any()
    return found


@pytest.fixture(scope="module")
def ieee14():
    return dualproxy.read_case("ieee14")


@pytest.fixture(scope="module")
def coupler(ieee14):
    network = with_coupler(ieee14, 2)
    return network, optimum(network)


@pytest.fixture(scope="module")
def pegase89():
    network = dualproxy.read_case("case89_pegase")
    instances = Instances.of(Sampler("test", upper=1.0).sample(network, range(6)))
    return network, instances, LocalSolver(network).optimise(instances)


@pytest.mark.parametrize("stored", [in_float32, only_pg_in_float32])
def test_a_coupler_hides_no_unserved_load_and_repair_serves_it(coupler, stored):
    network, honest = coupler
    short = optimum(replace(network, pd=network.pd - 2.5 * flags(15, [14])[0]))
    both = stored(Dispatches.concatenate([honest, short]))
    checks = verdict(network, both)
    assert checks.feasible.tolist() == [True, False]
    assert checks.violation[1] >= 0.012
    assert checks.limit[1] == "bus active power balance"
    raw = check(network, nominal(network, 2), both).violation
    assert checks.violation + checks.excused == pytest.approx(raw)

    result = dualproxy.certify(network, both[1:].arrays, relaxation="soc", repair=True)
    assert (result.status[0], result.repaired[0]) == ("feasible", True)
    assert result.cost[0] >= checks.cost[0] - 1e-3


@pytest.mark.parametrize("stored", [in_float32, only_pg_in_float32])
@pytest.mark.parametrize("turns", [0, 1, 1e6])
def test_shortfalls_that_each_bus_could_hide_alone_are_not_hidden_together(pegase89, stored, turns):
    network, instances, optimal = pegase89
    series = np.tile(1 / np.hypot(network.r, network.x), 2)
    stiffness = np.bincount([*network.from_bus, *network.to_bus], series)
    heavier = replace(instances, pd=instances.pd + 2.0**-26 * stiffness * network.base_mva)
    turned = stored(replace(optimal, va=optimal.va + 360 * turns))
    assert not judge(network, heavier, turned)[1].feasible.any()
    assert judge(network, instances, stored(optimal))[1].feasible.all()


def test_turns_neither_widen_an_angles_rounding_nor_take_it_away(coupler):
    network, honest = coupler
    single = in_float32(honest)
    assert verdict(network, replace(single, va=single.va + 360 * 1024)).feasible[0]
    # Float32 has steps of 3e-5 degrees above 256, and of 1e-6 at this bus's own angle.
    off = in_float32(replace(honest, va=honest.va + 360))
    off.va[0, 14] = off.va[0, 2] - 2.0**-14 - 2.0**-15
    assert not verdict(network, off).feasible[0]


def test_an_empty_bus_behind_a_coupler_gives_set_points_no_reactive_power(ieee14):
    network = with_coupler(ieee14, 2, takes_load=False)
    optimal = optimum(network)
    qmax = np.where(flags(5, [2])[0], (optimal.qg[0] - 11) / 100, network.qmax)
    set_points = set_points_of(network, Dispatches.concatenate([optimal, in_float32(optimal)]))
    assert verdict(network, set_points).feasible.all()
    checks = verdict(replace(network, qmax=qmax), set_points)
    assert checks.worst.tolist() == ["generator 3 reactive power upper limit"] * 2
    assert checks.violation == pytest.approx(0.11, abs=1e-4)


def test_rounded_active_power_excuses_no_reactive_balance(coupler):
    network, honest = coupler
    heavier = replace(network, qd=network.qd + 3 * flags(15, [14])[0])
    checks = verdict(heavier, only_pg_in_float32(honest))
    assert checks.worst[0] == "bus 15 reactive power balance"
    assert (checks.violation[0], checks.excused[0]) == pytest.approx((0.03, 0), abs=1e-7)


@pytest.mark.parametrize("is_whole", [True, False])
def test_a_verdict_depends_on_its_own_row_and_holds_for_the_saved_point(pegase89, is_whole):
    network, instances, optimal = pegase89
    given = in_float32(optimal).overwritten(np.arange(6) == 0, optimal)
    given.pg[1] *= 1.1
    given = given if is_whole else set_points_of(network, given)
    points, together = judge(network, instances, given, 1e-6)
    assert together.feasible.tolist() == [True, False, True, True, True, True]
    assert together.excused[2:].max() > 0
    for row in range(6):
        _, alone = judge(network, instances[[row]], given[[row]], 1e-6)
        np.testing.assert_equal([v[0] for v in alone], [v[row] for v in together])
    again = judge(network, instances, points, 1e-6)[1]
    np.testing.assert_equal(again[:5], together[:5])


def test_set_points_are_excused_their_rounding_at_the_slack_and_no_more(pegase89):
    network, instances, optimal = pegase89
    # The slack bus has no room at all, and each error of rounding ends up there.
    is_slack = np.arange(network.generators) == np.argmax(network.pmax)
    pmin, pmax = np.where(is_slack, optimal.pg / 100, [[network.pmin], [network.pmax]])
    network = replace(network, reference_bus_id=network.bus_id[network.gen_bus[is_slack]])
    instances = replace(instances, changes={"pmin": pmin, "pmax": pmax})
    rounded = set_points_of(network, in_float32(optimal))

    def feasible(set_points):
        return judge(network, instances, set_points, 1e-7)[1].feasible

    assert not check(network, instances, complete(network, instances, rounded), 1e-7).feasible.all()
    assert feasible(rounded).all()
    low = in_float32(replace(rounded, pg=rounded.pg - np.abs(rounded.pg) * 10 * 2.0**-24))
    assert not feasible(low).any()
    assert not feasible(replace(low, pg=np.where(is_slack, 2.0**40, low.pg))).any()


def test_it_says_how_far_the_slack_moved(coupler):
    network, honest = coupler
    set_points = set_points_of(network, honest)[[0, 0]]
    set_points.pg[1, 0] = 99_999
    checks = verdict(network, set_points)
    assert checks.feasible.all()
    assert checks.slack_moved == pytest.approx([0, 99_999 - honest.pg[0, 0]], abs=1e-4)
    assert np.isnan(verdict(network, honest).slack_moved[0])


def test_float64_is_excused_its_own_rounding_and_hides_nothing_in_its_arithmetic(ieee14):
    """Across this branch, the last digit of a voltage is worth 2e-3 per unit."""
    network, point = with_coupler(ieee14, 2, x=1e-13), optimum(ieee14)
    vm, va = (np.append(values, values[:, [2]], axis=1) for values in (point.vm, point.va))
    vm[0, 14] -= 1e-13 * network.qd[14] / 100 / vm[0, 2]
    va[0, 14] -= np.degrees(1e-13 * network.pd[14] / 100 / vm[0, 2] ** 2)
    point = replace(point, vm=vm, va=va)
    checks = verdict(network, point)
    assert checks.feasible[0]
    assert checks.excused[0] > 1e-5
    heavier = replace(network, qd=network.qd + 0.01 * flags(15, [14])[0])
    assert not verdict(heavier, point).feasible[0]


@pytest.mark.parametrize("seed", range(8))
def test_float32_is_feasible_at_a_tolerance_far_below_its_rounding(seed):
    network, dispatch, _ = operating_point(seed, extended=seed > 3)
    assert not check(network, nominal(network), in_float32(dispatch), 1e-11).feasible[0]
    assert verdict(network, in_float32(dispatch), 1e-11).feasible[0]


def test_the_quick_search_alone_settles_honest_points(pegase89, monkeypatch):
    network, instances, optimal = pegase89
    monkeypatch.delattr(witness, "_programmed")
    _, checks = judge(network, instances, in_float32(optimal))
    assert checks.feasible.all()
    assert (checks.excused > 0).all()


def test_a_proposal_counts_only_within_the_rounding_and_by_the_true_equations(coupler, monkeypatch):
    network, honest = coupler

    def no_moves(points, radii, tolerance):
        return np.ones(len(points), bool), {name: 0 * radius for name, radius in radii.items()}

    monkeypatch.setattr(witness, "_relaxed", no_moves)
    monkeypatch.setattr(witness, "_programmed", lambda point, moves, *_: (moves, None))
    assert not verdict(network, in_float32(honest)).feasible[0]


def test_few_decimals_are_named_as_a_cause_but_excuse_nothing(data):
    network = dualproxy.read_case(data / "cases/four_buses.m")
    values = np.loadtxt(
        data / "tables/rounded.csv", delimiter=",", skiprows=1, usecols=range(1, 13)
    )
    pg, qg, vm, va = np.hsplit(np.tile(values, (3, 1)), [2, 4, 8])
    pg[1, 0] += 5
    vm[2] += 1e-12 * np.pi
    checks = verdict(network, Dispatches(pg, vm, qg, va))
    assert not checks.feasible.any()
    assert checks.few_decimals.tolist() == [True, False, False]

    low = replace(network, pmax=np.array([pg[0, 0] / 100 - 3e-5, network.pmax[1]]))
    checks = verdict(low, Dispatches(np.round(pg, 2)[[0, 0]] - [[0, 0], [0, 1]], vm[:2]))
    assert not checks.feasible.any()
    assert checks.few_decimals.tolist() == [True, False]


def test_nine_digits_are_as_good_as_float32_and_hide_less(data):
    case = dualproxy.read_case(data / "cases/nine_digits.m")
    table = data / "tables/nine_digits.csv"
    assert dualproxy.certify(case, table, relaxation="soc").status.tolist() == ["feasible"] * 3

    # Float32 would let this bus's voltage move that far, but nine digits do not.
    values = np.loadtxt(table, delimiter=",", skiprows=1, usecols=range(1, 7))[:1]
    values[0, 3] += 4e-8
    pg, qg, vm, va = np.hsplit(printed(values[0], ".9g")[None], [1, 2, 4])
    assert not verdict(case, Dispatches(pg, vm, qg, va)).feasible[0]


def test_the_optimum_of_300_buses_is_feasible_with_nine_digits():
    network = dualproxy.read_case("case300_ieee")
    point = optimum(network)
    saved = Dispatches(**{name: printed(v[0], ".9g")[None] for name, v in point.arrays.items()})
    assert not check(network, nominal(network), saved).feasible[0]
    assert verdict(network, saved).feasible[0]


def test_a_value_that_is_not_finite_fails_its_own_row_by_name(coupler):
    network, honest = coupler
    set_points = set_points_of(network, honest)[[0] * 4]
    set_points.pg[1, 1], set_points.vm[2, 1], set_points.pg[3] = np.nan, np.nan, np.nan
    checks = verdict(network, set_points)
    assert checks.feasible.tolist() == [True, False, False, False]
    assert list(checks.worst[1:]) == ["generator 2 pg is not finite", "bus 2 vm is not finite", ""]
    assert len(verdict(network, set_points[:0]).worst) == 0


def test_only_the_row_of_a_table_that_has_a_nan_fails(data):
    files = data / "cases/four_buses.m", data / "tables/nan_row.csv"
    with pytest.warns(InputWarning):
        result = dualproxy.certify(*files, relaxation="soc")
    assert result.status.tolist() == ["feasible", "violated"]


def test_a_second_reference_bus_keeps_its_angle(data):
    free, held = (data / f"cases/{name}.m" for name in ("four_buses", "two_references"))
    result = dualproxy.certify(held, relaxation="soc")
    assert (result.status[0], result.cost[0]) == ("feasible", pytest.approx(4103.53, abs=0.01))
    result = dualproxy.certify(held, dualproxy.dispatch(free), relaxation="soc")
    assert (result.status[0], result.worst[0]) == ("violated", "bus 2 reference angle")


def test_a_dispatchable_load_keeps_its_power_factor(data):
    case = data / "cases/dispatchable_load.m"
    for dispatch in (None, case.with_suffix(".csv")):
        result = dualproxy.certify(case, dispatch)
        assert (result.status[0], result.cost[0]) == ("feasible", pytest.approx(-91.86, abs=0.01))
        assert result.gap[0] < 0.1
    untied = replace(dualproxy.read_case(case), tied_gen=[], tied_ratio=[])
    result = dualproxy.certify(case, dualproxy.dispatch(untied))
    assert (result.status[0], result.worst[0]) == ("violated", "generator 3 power factor")
