"""Each check and charge of the upper bound's verifier, met by a forgery that only it can stop."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from dualproxy.exact import irrationals
from dualproxy.exact.upper import FIELDS, proven_upper
from dualproxy.exact.upper.intervals import ONE, Interval, cosine_and_sine
from dualproxy.exact.upper.system import Equations
from dualproxy.exact.upper.variables import PointVariables
from dualproxy.exact.vectors import Rejected, exact
from dualproxy.grid.instances import GENERATOR_DATA
from dualproxy.upper import prove_feasible
from operating_points import branch_flows, operating_point
from two_buses import LINE, carrying

# A box is widened until its voltages' radius is this, so that a limit can cut through it.
WIDE = 1e-12
OUTSIDE, INSIDE = 1e-7, 1e-14  # a limit's distance from the centre


@cache
def proved():
    """A grid with every kind of element, and a certificate with a wide box."""
    network, dispatch, _ = operating_point(1, extended=True)
    certificate = prove_feasible(network, network.pd, network.qd, dispatch).certificate
    return network, widened(certificate, WIDE / certificate["upper_radius"][0])


def widened(certificate, times):
    return certificate | {
        name: certificate[name] * times for name in ("upper_radius", "upper_factor_value")
    }


def centre(quantity):
    network, certificate = proved()
    point = certificate["upper_dispatch"] + certificate["upper_move"]
    return point[PointVariables(network)[quantity]]


def proves(vectors=(), **changes):
    network, certificate = proved()
    return proven_upper(replace(network, **changes), certificate | dict(vectors))


def with_first(values, first):
    changed = np.array(values)
    changed.flat[0] = first
    return changed


def by_hand(network, point, radii, share_left=0.25):
    """With the true factor of the slopes at the point, or with none if no share is given."""
    system = Equations(network, exact(network.pd), exact(network.qd))
    slopes = np.zeros((len(system.linear), len(point)))
    for row, equation in enumerate(system.over(exact(map(float, point))).equations):
        for place, slope in equation.slopes.items():
            slopes[row, place] = float(slope) * radii[place]
    factor = np.zeros((len(slopes), 0))
    if share_left:
        product = slopes @ slopes.T
        left = share_left * np.linalg.eigvalsh(product)[0]
        factor = np.linalg.cholesky(product - left * np.eye(len(product)))
    rows, columns = factor.shape
    vectors = point, np.zeros(len(point)), radii, [rows] * columns
    vectors += [*range(rows)] * columns, factor.T.ravel()
    return {"pd": network.pd, "qd": network.qd, **dict(zip(FIELDS, vectors, strict=True))}


@pytest.mark.parametrize("name", ["pd", "qd", *FIELDS])
def test_a_vector_of_another_length_or_with_no_number_is_rejected(name):
    values = proved()[1][name]
    for wrong in (
        [*values, 1],
        values[:-1],
        [],
        *(with_first(values, x) for x in (np.inf, np.nan)),
    ):
        with pytest.raises(Rejected):
            proves({name: wrong})


@pytest.mark.parametrize("name", ["upper_factor_row", "upper_factor_length"])
@pytest.mark.parametrize("wrong", [-1, 0.5, 1e6])
def test_the_factor_is_placed_by_whole_numbers_in_range(name, wrong):
    with pytest.raises(Rejected, match=f"{name} has an entry that is no whole number"):
        proves({name: with_first(proved()[1][name], wrong)})


def test_a_negative_radius_cannot_make_room_at_a_limit():
    network, certificate = proved()
    radii = certificate["upper_radius"].copy()
    radii[PointVariables(network)["pg"][0]] *= -1
    with pytest.raises(Rejected, match="upper_radius has a negative entry"):
        proves({"upper_radius": radii}, pmax=with_first(network.pmax, centre("pg")[0]))


@pytest.mark.parametrize(("side", "sign", "word"), [("min", -1, "below"), ("max", 1, "above")])
@pytest.mark.parametrize(
    ("quantity", "field", "end", "name"),
    [
        ("vm", "v", (), "bus 1 voltage"),
        ("pg", "p", (), "generator 1 active power"),
        ("qg", "q", (), "generator 1 reactive power"),
        ("dc_p", "dc_p", (), "DC line 1 flow"),
        ("dc_qf", "dc_q", (0,), r"DC line 1 reactive power \(from end\)"),
        ("dc_qt", "dc_q", (1,), r"DC line 1 reactive power \(to end\)"),
        ("va", "angle_", (), "branch 1 angle difference"),
    ],
)
def test_a_limit_must_hold_all_over_the_box(quantity, field, end, name, side, sign, word):
    network, values = proved()[0], centre(quantity)
    if quantity == "va":
        values = values[network.from_bus] - values[network.to_bus]

    def with_limit_at(distance):
        limits = getattr(network, field + side).copy()
        limits[0, *end] = values[0] + sign * distance
        return proves(**{field + side: limits})

    assert with_limit_at(OUTSIDE) == proves()
    with pytest.raises(Rejected, match=f"{name} may be {word}"):
        with_limit_at(INSIDE)


@pytest.mark.parametrize("kind", ["thermal", "current"])
@pytest.mark.parametrize("end", ["from", "to"])
def test_a_rating_must_hold_all_over_the_box_at_each_end(kind, end):
    network, vm = proved()[0], centre("vm")
    flows = np.abs(branch_flows(network, vm * np.exp(1j * centre("va"))))
    if kind == "current":
        flows /= vm[[network.from_bus, network.to_bus]]
    branch = np.flatnonzero(flows.argmax(axis=0) == (end == "to"))[0]

    def with_limit_at(distance):
        rate = np.full(network.branches, np.inf)
        rate[branch] = flows[:, branch].max() + distance
        return proves(rate=rate, limits_current=np.full(network.branches, kind == "current"))

    assert with_limit_at(OUTSIDE) == proves()
    with pytest.raises(Rejected, match=rf"branch {branch + 1} {kind} limit \({end} end\)"):
        with_limit_at(10 * INSIDE)


def test_a_voltage_of_zero_does_not_hide_a_current():
    """The far end is shorted. It takes no power, but a current of 8."""
    shorted = replace(LINE, pd=[0, 0], vmin=[1, 0], qmax=[9], limits_current=[1], rate=[1])
    system = Equations(shorted, exact([0, 0]), exact([0, 0]))
    far_end = system.over(exact([0, 0, 1, 0, 0, 8])).rated_ends[1]
    assert float(far_end.active.value) == float(far_end.reactive.value) == 0
    turned_round = replace(shorted, from_bus=[1], to_bus=[0])  # so that this end is checked first
    with pytest.raises(Rejected, match=r"current limit \(from end\)"):
        proven_upper(turned_round, by_hand(turned_round, [0, 0, 1, 0, 0, 8], [0] * 6, None))


@pytest.mark.parametrize(
    "name",
    [
        *("pd", "qd", "gs", "bs", "r", "x", "charging", "tap", "shift", "end_gs", "end_bs"),
        *("dc_loss_fixed", "dc_loss_share", "tied_ratio"),
    ],
)
def test_the_equations_heed_every_number_of_the_instance(name):
    network = proved()[0]
    values = getattr(network, name)
    changed = {name: with_first(values, values.flat[0] + 1e-5)}
    no_ratings = {"rate": np.full(network.branches, np.inf)}
    with pytest.raises(Rejected, match="not shown to have a solution"):
        proves(changed) if name in ("pd", "qd") else proves(**changed, **no_ratings)


@pytest.mark.parametrize("how", ["reference buses", "equal limits"])
def test_a_fixed_angle_is_an_equation(how):
    network, point = carrying(0.5)
    # A second generator lets the grid meet one more equation.
    pair = {name: np.repeat(getattr(network, name), 2, axis=0) for name in GENERATOR_DATA}
    point = [*point[:4], point[4], 0, point[5], 0]
    pair |= {"gen_bus": [0, 1], "pmin": [-1, -1]}

    def with_angle(angle):
        fixed = {"angle_min": [angle], "angle_max": [angle]}
        if how == "reference buses":
            fixed = {"reference_bus_id": [1, 2], "reference_angle": [1 + angle, 1]}
        changed = replace(network, **pair, **fixed)
        return proven_upper(changed, by_hand(changed, point, [1e-10, 1e-10, 0, 1e-10] + [1e-8] * 4))

    assert with_angle(point[0] - point[1])[1] < 2e-8
    with pytest.raises(Rejected, match="not shown to have a solution"):
        with_angle(point[0] - point[1] + 1e-8)


def test_a_bus_cannot_keep_two_reference_angles():
    assert proves(reference_bus_id=[1, 1], reference_angle=[0, 0]) == proves()
    with pytest.raises(Rejected, match="bus 1 has two different reference angles"):
        proves(reference_bus_id=[1, 1], reference_angle=[0, 1])


def test_an_equation_with_nothing_free_must_hold_exactly():
    cut = {"open_branches": [0], "rate": [np.inf], "angle_min": [-np.inf], "angle_max": [np.inf]}

    def with_load(load):
        network = replace(LINE, pd=[50, load], **cut)
        return proven_upper(network, by_hand(network, [0, 0, 1, 1, 0.5, 0], [0] * 6, None))

    assert with_load(0) == (500, 0)
    with pytest.raises(Rejected, match="bus 2 active power balance does not hold exactly"):
        with_load(1e-300)


def test_too_large_a_factor_cannot_pay_for_a_residual():
    network, certificate = proved()
    forged = {"upper_factor_value": 10 * certificate["upper_factor_value"], "pd": network.pd + 1}
    with pytest.raises(Rejected, match="not shown to be independent"):
        proves(forged)


def test_equations_that_depend_on_each_other_prove_nothing():
    """The line has no losses, and the generator is fixed just below the load."""
    network, point = carrying(0.5)
    short = replace(network, pmin=[0.5 - 1e-13], pmax=[0.5 - 1e-13])
    with pytest.raises(Rejected, match="not shown to be independent"):
        proven_upper(short, by_hand(short, point, [1e-9, 1e-9, 0, 1e-9, 0, 1e-9], share_left=None))


def test_curvature_is_charged():
    """The line can carry at most 4 per unit, though to first order it would carry 4.001."""
    network, point = carrying(3.99)
    beyond = replace(network, pd=[0, 400.1])
    with pytest.raises(Rejected, match="not shown to have a solution"):
        proven_upper(beyond, by_hand(beyond, point, [0.1, 0.1, 0, 0.1, 1, 1]))
    assert proven_upper(network, by_hand(network, point, [1e-9, 1e-9, 0, 1e-9, 1e-8, 1e-8]))


def test_the_cost_and_the_distance_are_those_of_the_box_not_of_its_centre():
    """The generator must make 0.5, and the centre has it make less."""
    network, point = carrying(0.5)
    point[4] -= 1e-9
    cost, distance = proven_upper(network, by_hand(network, point, [1e-7, 1e-7, 0, *[1e-7] * 3]))
    assert 500 <= cost < 500.001
    assert Fraction(1, 2) - Fraction(point[4]) <= distance < 2e-7


@pytest.mark.parametrize("slopes", [[-3, -1], [1, 3], [-1, 1]])
def test_a_cost_is_taken_on_its_highest_line_at_the_worse_end(slopes):
    network, point = carrying(0.5)
    kinked = replace(network, cost_slope=[slopes], cost_intercept=[-0.5 * np.array(slopes)])
    cost, _ = proven_upper(kinked, by_hand(kinked, point, [2**-30] * 2 + [0] + [2**-30] * 3))
    assert cost == max(map(abs, slopes)) * Fraction(1, 2**30)


def test_the_distance_counts_the_way_back_to_a_limit():
    network, point = carrying(0.5)
    certificate = by_hand(network, point, [1e-9, 1e-9, 0, 1e-9, 1e-9, 1e-9])
    certificate["upper_dispatch"] = [*point[:2], 1.25, *point[3:]]
    assert proven_upper(network, certificate)[1] == Fraction(1, 4)


def test_angles_are_not_wrapped_and_absurd_ones_are_refused():
    network, point = carrying(0.5)

    def turned(turns, limit):
        changed = replace(network, angle_min=[-limit], angle_max=[limit])
        moved = [point[0] + 2 * math.pi * turns, *point[1:]]
        certificate = by_hand(changed, point, [1e-9, 1e-9, 0, 1e-9, 1e-9, 1e-9])
        return proven_upper(changed, certificate | {"upper_dispatch": moved})

    assert turned(1, limit=7) == turned(0, limit=1)
    with pytest.raises(Rejected, match="angle difference may be above"):
        turned(1, limit=6)
    with pytest.raises(Rejected, match="more than ten turns"):
        turned(11, limit=np.inf)


def holds(interval, value):
    return abs(value * ONE - interval.middle) <= interval.radius


def ends(interval):
    return [Fraction(interval.middle + sign * interval.radius, ONE) for sign in (-1, 1)]


@pytest.mark.parametrize("seed", range(20))
def test_intervals_hold_the_exact_results(seed):
    random = np.random.default_rng(seed)
    values = [Fraction(random.normal()) / 3 for _ in "ab"]
    errors = [Fraction(random.choice([0, 1e-76, 0.3])) / 7 for _ in "ab"]
    first, second = map(Interval.around, values, errors)
    assert holds(first, values[0] + errors[0])
    assert holds(first, values[0] - errors[0])
    for a in ends(first):
        assert holds(first.over(7), a / 7)
        for b in ends(second):
            assert holds(first + second, a + b)
            assert holds(first - second, a - b)
            assert holds(first * second, a * b)


@pytest.mark.parametrize("angle", [0, 2**-70, -0.375, 3, -60])
@pytest.mark.parametrize("radius", [0, Fraction(1, 64)])
def test_cosines_and_sines_hold_the_true_ones(angle, radius):
    found = cosine_and_sine(Interval.around(Fraction(angle), Fraction(radius)))
    for end in {Fraction(angle) - radius, Fraction(angle) + radius}:
        assert all(map(holds, found, irrationals.cosine_and_sine(end)))
    assert all(Fraction(part.radius, ONE) < radius + Fraction(1, 10**38) for part in found)


def test_the_slopes_are_those_of_the_values_all_over_a_box():
    network, certificate = proved()
    system = Equations(network, exact(network.pd), exact(network.qd))
    point, step = exact(certificate["upper_dispatch"]), Fraction(1, 2**40)
    before = system.over(point).equations
    for place in range(len(point)):
        radii = [step * (other == place) for other in range(len(point))]
        after = system.over([a + b for a, b in zip(point, radii, strict=True)]).equations
        for start, end, box in zip(before, after, system.over(point, radii).equations, strict=True):
            slope = box.slopes.get(place, Interval(0))
            left = end.value - start.value - slope * Interval.around(step)
            assert abs(left.middle) <= left.radius < 1e-20 * ONE


def test_the_rounding_of_an_admittance_is_charged():
    """An enormous voltage on a shorted resistance of 3 makes that the largest error."""
    system = Equations(replace(LINE, r=[3], x=[0]), exact([0, 0]), exact([0, 0]))
    taken = system.over(exact([0, 0, 2**40, 0, 0, 0])).equations[0].value
    assert holds(taken, Fraction(2**80, 3))


def test_an_interval_is_widened_beyond_its_own_radius_and_is_positive_only_without_zero():
    assert ends(Interval(0, ONE).widened(ONE)) == [-2, 2]
    assert (Interval(2, 1).is_positive, Interval(1, 1).is_positive) == (True, False)


def test_the_factor_has_no_row_after_the_last_equation():
    network, point = carrying(0.5)
    certificate = by_hand(network, point, [1e-9, 1e-9, 0, 1e-9, 1e-9, 1e-9])
    certificate["upper_factor_row"][0] = 2 * network.buses
    with pytest.raises(Rejected, match="upper_factor_row has an entry"):
        proven_upper(network, certificate)


def test_a_quadratic_cost_counts():
    network, point = carrying(0.5)
    curved = replace(network, cost_quadratic=[400])
    cost, _ = proven_upper(curved, by_hand(curved, point, [1e-9, 1e-9, 0, 1e-9, 1e-9, 1e-9]))
    assert 600 <= cost < 600.001


def linear_parts_of(network):
    return Equations(network, exact(network.pd), exact(network.qd)).linear


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_reference_buses_keep_their_angle_just_where_a_closed_branch_joins_them(ends):
    references = {"reference_bus_id": [1, 2], "reference_angle": [0, 0.1]}
    joined = replace(LINE, from_bus=ends[:1], to_bus=ends[1:], **references)
    cut = {"open_branches": [0], "rate": [np.inf], "angle_min": [-np.inf], "angle_max": [np.inf]}
    assert [part.name for part in linear_parts_of(joined)[4:]] == ["bus 2 reference angle"]
    assert linear_parts_of(replace(joined, **cut))[4:] == []


def test_a_dc_line_from_a_bus_to_itself_only_loses_power():
    loop = {"dc_from_bus": [1], "dc_to_bus": [1], "dc_pmin": [0], "dc_pmax": [1]}
    loop |= {"dc_loss_fixed": [0], "dc_loss_share": [0.25]}
    network = replace(LINE, **loop, dc_qmin=[[0, 0]], dc_qmax=[[0, 0]])
    assert linear_parts_of(network)[1].terms == {PointVariables(network)["dc_p"][0]: 0.25}
