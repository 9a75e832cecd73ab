import pickle
from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.grid.costs import costs_of
from dualproxy.grid.invariants import InvalidElement
from networks import random_network

NETWORK = random_network(0, dc_lines=2)


def with_first(name, value):
    array = np.array(getattr(NETWORK, name), float)
    array[0] = value
    return {name: array}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"base_mva": 0.0}, "baseMVA"),
        ({"base_mva": "100"}, "baseMVA"),
        ({"pd": NETWORK.pd[1:]}, "pd must have the shape"),
        ({"vmin": -1.1}, "vmin must have the shape"),
        ({"pd": "much"}, "pd must be an array of numbers"),
        ({"cost_slope": NETWORK.cost_slope[:, 0]}, "cost_slope must have the shape"),
        ({"isolated_bus_id": [1]}, "bus 1: the bus number is repeated"),
        ({"open_branches": [99]}, "positions of branches"),
        ({"open_branches": [0], "rate": NETWORK.r + 1}, "branch 1: it is open"),
        (with_first("bus_id", 1.5), "whole numbers"),
        (with_first("qd", np.nan), "bus 1: its load is not finite"),
        (with_first("bs", np.inf), "bus 1: its shunt is not finite"),
        (with_first("vmin", -1.1), "bus 1: Vmin must lie between 0 and Vmax"),
        (with_first("vmin", 2), "bus 1: Vmin must lie between 0 and Vmax"),
        (with_first("vmax", np.inf), "bus 1: Vmax must be positive and finite"),
        (with_first("gen_bus", -1), "generator 1: its bus is not"),
        (with_first("pmin", np.inf), "generator 1: no output lies between Pmin"),
        (with_first("qmax", np.nan), "generator 1: no output lies between Qmin"),
        (with_first("cost_intercept", np.inf), "generator 1: its cost is not finite"),
        (with_first("cost_quadratic", -1), "generator 1: its cost is non-convex"),
        (with_first("cost_slope", [3, 2, 1]), "generator 1: each line .* steeper"),
        (with_first("cost_intercept", [1, 2, 3]), "generator 1: each line .* steeper"),
        (with_first("cost_slope", [1, 2, 3]), "generator 1: .* both a quadratic term"),
        (with_first("to_bus", 99), "branch 1: an end is not"),
        (with_first("to_bus", NETWORK.from_bus[0]), "branch 1: both ends"),
        (with_first("shift", np.nan), "branch 1: .* must be finite"),
        (with_first("r", 0) | with_first("x", 0), "branch 1: the impedance is 0"),
        (with_first("tap", 0), "branch 1: the tap ratio"),
        (with_first("rate", np.nan), "branch 1: rateA"),
        (with_first("angle_min", 3), "branch 1: angmin is above angmax"),
        (with_first("dc_to_bus", 99), "DC line 1: an end is not"),
        (with_first("dc_loss_share", np.nan), "DC line 1: its losses"),
        (with_first("dc_pmax", np.inf), "DC line 1: Pmin and Pmax must be finite"),
        (with_first("dc_pmin", 9), "DC line 1: no flow"),
        (with_first("dc_qmin", np.inf), "DC line 1: no reactive power"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_network_that_breaks_an_invariant_cannot_be_made(changes, message):
    with pytest.raises(dualproxy.InputError, match=message):
        replace(NETWORK, **changes)


def test_an_invalid_element_survives_a_trip_between_processes():
    assert str(pickle.loads(pickle.dumps(InvalidElement("gen", 3, "why")))) == "generator 3: why"


def test_a_cost_line_that_is_never_the_highest_hides_no_kink():
    lines = {"cost_slope": [[0, 1, 2]] * 4, "cost_intercept": [[0, -9, -2]] * 4}
    limits = {"pmin": [0] * 4, "pmax": [20] * 4, "cost_quadratic": [0] * 4}
    assert 1 in costs_of(replace(NETWORK, **lines, **limits)).corner[0]


def test_the_fingerprint_counts_the_problem_and_not_its_labels():
    assert replace(NETWORK, gen_row=[2, 4, 6, 8]).fingerprint == NETWORK.fingerprint
    assert replace(NETWORK, **with_first("dc_pmax", 9)).fingerprint != NETWORK.fingerprint


def test_limits_are_in_the_units_of_a_dispatch():
    grid = dualproxy.read_case("ieee14")
    assert [limit[0] for limit in grid.pg_limits] == pytest.approx([0, 340])
    assert [limit[1] for limit in grid.qg_limits] == pytest.approx([-30, 30])
    assert [limit[0] for limit in grid.vm_limits] == [0.94, 1.06]
