"""Each check of a chain, with a forgery that would otherwise prove a feasible grid infeasible."""

from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from dualproxy.exact.branches import tangents
from dualproxy.exact.chain.cuts import Pairs
from dualproxy.exact.chain.model import ExactChain
from dualproxy.exact.chain.polytopes import Polytope
from dualproxy.exact.chain.steps import Step, StepKind, to_vectors
from dualproxy.exact.inequalities import Inequality
from dualproxy.exact.irrationals import cosine_and_sine
from dualproxy.exact.sdp import field_lengths
from dualproxy.exact.vectors import Rejected
from networks import random_network

PLAIN = random_network(0, linear=True)
BUSES, BRANCHES = np.ones(PLAIN.buses), np.ones(PLAIN.branches)
IS_THIRD = np.arange(PLAIN.buses) == 2
# The squares of these voltages are from 1 to 4, but from 9 to 16 at the third bus.
NETWORK = replace(
    PLAIN,
    vmin=BUSES + 2 * IS_THIRD,
    vmax=2 * BUSES + 2 * IS_THIRD,
    angle_min=-np.inf * BRANCHES,
    angle_max=np.inf * BRANCHES,
)


def inequality(first=0, second=1, **numbers):
    return Inequality(first, second, *(numbers.get(name, 0.0) for name in Inequality._fields[2:]))


FALSE = inequality(constant=-1)


def split(inequality):
    return Step(StepKind.SPLIT, inequality)


def cut(inequality, *premises):
    return Step(StepKind.CUT, inequality, premises)


def dual(*premises, multiplier=1.0, network=NETWORK, **changes):
    vectors = {name: np.zeros(length) for name, length in field_lengths(network, 0, 0).items()}
    return Step(StepKind.DUAL, vectors | changes, premises, [multiplier] * len(premises))


def value(*steps, network=NETWORK, **changes):
    vectors = to_vectors(steps) | {"pd": 0 * BUSES, "qd": 0 * BUSES} | changes
    exact = ExactChain(network).bound(vectors, with_costs=False)
    return round(exact, 60)


def test_a_split_assumes_its_inequality_and_then_the_opposite_and_the_lesser_bound_counts():
    assert value(split(FALSE), dual(0), dual(0, multiplier=3)) == -3
    assert value(split(FALSE.opposite), dual(0, multiplier=2), dual(0)) == -2


@pytest.mark.parametrize(
    "steps",
    [
        [],
        [split(FALSE), dual(0)],
        [split(FALSE), split(FALSE), dual(0), dual(0)],
    ],
)
def test_cases_that_leave_a_side_out_are_rejected(steps):
    with pytest.raises(Rejected, match="left without a dual"):
        value(*steps)


def test_a_step_after_the_last_case_is_rejected():
    with pytest.raises(Rejected, match="after every case"):
        value(dual(), split(FALSE), dual(1))


@pytest.mark.parametrize(
    "steps",
    [
        [split(FALSE), cut(FALSE, 0), dual(1), dual(1)],
        [split(FALSE), split(FALSE.opposite), dual(0), dual(1), dual(1)],
        [cut(FALSE, 0), dual(0)],
        [dual(1), cut(FALSE)],
    ],
    ids=["the other side's cut", "the other side's split", "itself", "a later step"],
)
def test_a_premise_from_outside_the_case_is_rejected(steps):
    with pytest.raises(Rejected, match="does not hold in the case"):
        value(*steps)


def test_a_negative_multiplier_of_a_premise_is_rejected():
    assert value(cut(FALSE.opposite), dual(0)) == -1
    with pytest.raises(Rejected, match="negative multiplier"):
        value(cut(FALSE.opposite), dual(0, multiplier=-1))


def test_a_cut_must_follow_from_the_premises_that_it_names():
    assert value(split(FALSE), cut(FALSE, 0), dual(1), dual()) == 0
    with pytest.raises(Rejected, match="does not follow"):
        value(cut(FALSE), dual(0))


@pytest.mark.parametrize(
    "true",
    [
        inequality(2, 2, w_first=1, constant=-8),
        inequality(2, 1, w_first=1, constant=-8),
        inequality(0, 2, w_second=1, constant=-8),
    ],
)
def test_a_premise_about_other_buses_is_rejected(true):
    assert value(split(true.opposite), dual(0), dual()) == 0
    with pytest.raises(Rejected, match="about other buses"):
        value(split(true.opposite), dual(0), cut(FALSE, 0), dual(2))


@pytest.mark.parametrize("bus", [0, 1])
def test_a_premise_about_one_voltage_holds_for_that_bus_alone(bus):
    premises = (inequality(bus, bus, w_first=0.5, re=0.5, constant=-3),)
    own, other = np.roll(["w_first", "w_second"], bus)
    Pairs(NETWORK).require_valid(inequality(**{own: 1}, constant=-2.9), premises)
    with pytest.raises(Rejected):
        Pairs(NETWORK).require_valid(inequality(**{other: 1}, constant=-2.9), premises)


def test_a_cut_may_come_as_close_as_it_likes_to_the_ac_points_but_no_further():
    # With `|Im W| <= 0.6` and both voltages at least 1, a positive `Re W` is at least 0.8.
    premises = tuple(inequality(im=sign, constant=0.6) for sign in (1, -1))
    positive = (*premises, inequality(re=1))
    Pairs(NETWORK).require_valid(inequality(re=1, constant=-0.8 + 1e-15), positive)
    for constant, given in ((-0.8 - 1e-15, positive), (0, premises)):
        with pytest.raises(Rejected, match="does not follow"):
            Pairs(NETWORK).require_valid(inequality(re=1, constant=constant), given)


def test_a_cut_may_use_the_angle_limits_the_right_way_round():
    network = replace(NETWORK, angle_min=0.1 * BRANCHES, angle_max=0.3 * BRANCHES)
    assert (network.from_bus[0], network.to_bus[0]) == (1, 0)
    pairs = Pairs(network)
    for first, second, sign in ((1, 0, 1), (0, 1, -1)):
        pairs.require_valid(inequality(first, second, im=sign, constant=-0.0998), ())
        with pytest.raises(Rejected):
            pairs.require_valid(inequality(first, second, im=sign, constant=-0.0999), ())


def test_a_rounded_tangent_leaves_every_angle_within_its_limits():
    for angle in np.linspace(0.1, 1.5, 8):
        network = replace(NETWORK, angle_min=0 * BRANCHES, angle_max=angle * BRANCHES)
        corners = [corner.point for corner in Pairs(network).polytope(1, 0, ()).corners]
        far_out = [Fraction(im, re) for _, _, re, im, one in corners if max(re, im) > one]
        assert max(far_out) > tangents(network, 0)["max"]


def test_a_premise_narrows_a_voltage_on_its_own_side_only():
    # This factor makes the Lagrangian `-w` at the first bus.
    factor = {name: np.array([name == "factor_re"], float) for name in ExactChain.FIELDS[-4:]}
    at_most, at_least = (inequality(0, 0, w_first=-s, constant=2 * s) for s in (1, -1))
    of_pair = inequality(0, 1, w_first=-1, w_second=1, constant=2)
    for premise, least in ((at_most, -2), (at_least, -4), (of_pair, -4)):
        assert value(split(premise), dual(0, multiplier=0, **factor), dual()) == least


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"step_kind": [3, 2, 2]}, "step_kind has an entry that is no whole number"),
        ({"step_premises": [0, 1, -1]}, "step_premises has an entry that is no whole number"),
        ({"premise_step": [0, 0.5]}, "premise_step has an entry that is no whole number"),
        ({"inequality_first": [-1]}, "inequality_first has an entry that is no whole number"),
        ({"inequality_second": [PLAIN.buses]}, "inequality_second has an entry that is no whole"),
        ({"inequality_constant": [np.nan]}, "inequality_constant lacks finite"),
        ({"premise_multiplier": [1, np.inf]}, "premise_multiplier lacks finite"),
        ({"lambda_p": BUSES}, "lambda_p lacks finite"),
        ({"factor_re": [1]}, "factor_re has entries that belong to no step"),
        ({"pd": [0]}, "pd is not"),
    ],
)
def test_vectors_that_do_not_make_steps_are_rejected(changes, reason):
    with pytest.raises(Rejected, match=reason):
        value(split(FALSE), dual(0), dual(0), **changes)


@pytest.mark.parametrize("seed", range(20))
def test_a_polytope_has_just_the_points_where_four_of_its_planes_meet(seed):
    """Small whole numbers make many planes meet at a corner, and some polytopes flat or empty."""
    random = np.random.default_rng(seed)
    planes = random.integers([-1, -1, -1, -1, -1], [2, 2, 2, 2, 3], (5, 5))
    planes[-1] = -planes[0] if seed % 4 == 0 else planes[-1]
    polytope = Polytope.cube(2)
    for plane in planes.tolist():
        polytope = polytope.clipped(plane)

    planes = np.vstack([planes, np.column_stack([np.vstack([np.eye(4), -np.eye(4)]), [2] * 8])])
    systems = np.array(list(combinations(planes, 4)))
    systems = systems[np.abs(np.linalg.det(systems[..., :4])) > 0.5]
    points = np.linalg.solve(systems[..., :4], -systems[..., 4:])[..., 0]
    points = points[(points @ planes[:, :4].T + planes[:, 4] > -1e-9).all(axis=1)]
    found = [np.round(np.divide(c.point[:4], c.point[4]), 7) for c in polytope.corners]
    assert sorted(map(tuple, found)) == sorted(set(map(tuple, points.round(7))))


def test_premises_that_leave_only_one_ac_point_prove_nothing_false():
    """Both voltages are 1, and in phase. That corner lies on the cone, and not inside it."""
    sides = {"w_first": -1, "w_second": -1, "re": -1}
    premises = [inequality(**{name: sign}, constant=1) for name, sign in sides.items()]
    premises += [inequality(re=1, constant=-1), inequality(im=1), inequality(im=-1)]
    with pytest.raises(Rejected, match="does not follow"):
        Pairs(NETWORK).require_valid(FALSE, tuple(premises))


def test_a_cut_may_use_an_upper_voltage_limit_but_not_lower_it():
    pairs = Pairs(replace(NETWORK, vmin=BUSES, vmax=1.1 * BUSES))
    pairs.require_valid(inequality(w_first=-1, constant=1.22), ())
    with pytest.raises(Rejected, match="does not follow"):
        pairs.require_valid(inequality(w_first=-1, constant=1.2), ())


@pytest.mark.parametrize("angle", [1e-80, -0.8, -1.2])
def test_a_tiny_or_negative_tangent_leaves_the_points_at_its_limit(angle):
    network = replace(NETWORK, angle_min=-1.5 * BRANCHES, angle_max=angle * BRANCHES)
    cos, sin = cosine_and_sine(Fraction(angle))
    at_limit = Pairs(network).polytope(1, 0, ()).clipped((0, 0, -sin, cos, 0))
    assert at_limit.clipped((0, 0, 1, 0, -cos)).corners


def test_only_a_premise_about_one_bus_narrows_it_and_by_all_of_its_terms():
    limits = Fraction(1), Fraction(4)
    assert inequality(0, 1, w_first=1, w_second=1, constant=-6).narrowed(*limits) == limits
    assert inequality(0, 0, w_first=1, w_second=1, re=1, constant=-6).narrowed(*limits) == (2, 4)
