"""A plain cause is named only where it alone makes the instance infeasible."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.explaining.islands import plain_causes
from dualproxy.grid.instances import Instances
from networks import random_network
from operating_points import branch_flows
from two_buses import LINE

# Voltage limits are lifted to these. A shunt draws nothing at 0, but such a bus is switched off.
LOWEST, HIGHEST = 0.3, 5
FAR = 100  # per unit, for limits on power


def causes_of(network):
    return plain_causes(network, Instances.nominal(network))[0]


def troubled_grid(seed):
    """With islands, and with loads and limits that are close to balancing them, or far from it."""
    random, network = np.random.default_rng([seed, 5]), random_network(seed, linear=True)
    buses, branches, generators = network.buses, network.branches, network.generators

    def some(size, *shares):
        return random.random(size) < random.choice(shares)

    def signs(size):
        return np.where(some(size, 0, 0, 0.3), -1, 1)

    is_open, many = some(branches, 0, 0.5, 0.7), np.full(branches, np.inf)
    pd = random.uniform(1, 14, buses) * some(buses, 0, 0.5, 1) * signs(buses)
    share = pd.sum() / network.base_mva / generators * random.choice([0.5, 0.99, 1.01, 2])
    output = share * some(generators, 0.3, 1)
    least, is_condenser = output * random.integers(2), some(generators, 0, 0.5, 1)
    return replace(
        network,
        **{"open_branches": np.flatnonzero(is_open), "angle_min": -many, "angle_max": many},
        rate=np.where(is_open, np.inf, 1e-3),
        pd=pd,
        qd=network.qd * some(buses, 0, 0.5, 1),
        gs=network.gs * some(buses, 0, 0, 1) * signs(buses),
        bs=network.bs * some(buses, 0, 1),
        r=network.r * some(branches, 0, 1, 1) * signs(branches),
        charging=network.charging * some(branches, 0, 1),
        pmin=np.minimum(output, least),
        pmax=np.maximum(output, least),
        **{name: getattr(network, name) * is_condenser for name in ("qmin", "qmax")},
    )


def with_others_lifted(network, cause):
    """Only the cause's own limits are left, and no other island needs anything.

    A generator whose two limits are 0 has no such power, and gains none.
    """
    is_here = np.isin(np.arange(network.buses), cause.buses)
    lifted = {name: getattr(network, name) * is_here for name in ("pd", "qd", "gs", "bs")}
    for low, high in (("pmin", "pmax"), ("qmin", "qmax")):
        exists = (getattr(network, low) != 0) | (getattr(network, high) != 0)
        lifted |= {low: -FAR * exists, high: FAR * exists}
    if not cause.is_cut_off:
        kept = "pmax" if cause.text.startswith("too little") else "pmin"
        lifted[kept] = np.where(is_here[network.gen_bus], getattr(network, kept), lifted[kept])
    voltages = {"vmin": LOWEST * is_here, "vmax": np.full(network.buses, HIGHEST)}
    return replace(network, **lifted, **voltages, rate=network.rate + np.inf)


def is_proved_infeasible(network):
    return dualproxy.solve(network, relaxation="soc").bound[0] == np.inf


def has_idle_voltages(network, buses):
    """Whether some drive no current. Relaxations miss that: they let lines absorb any charging."""

    def currents(voltage):
        powers = (network.gs - 1j * network.bs) * np.abs(voltage) ** 2
        np.add.at(
            powers, np.array([network.from_bus, network.to_bus]), branch_flows(network, voltage)
        )
        return np.conj(powers / voltage)[buses]

    ones = np.ones(network.buses, complex)
    by_each = [currents(ones + np.eye(network.buses)[bus]) - currents(ones) for bus in buses]
    return np.linalg.matrix_rank(by_each, tol=1e-9) < len(buses)


def checked_causes(seed):
    """The kind of each cause of a grid, and whether it holds with all other limits lifted."""
    for cause in causes_of(network := troubled_grid(seed)):
        lifted = with_others_lifted(network, cause)
        holds = is_proved_infeasible(lifted)
        injections = lifted.pd, lifted.qd, lifted.qmax[np.isin(lifted.gen_bus, cause.buses)]
        if cause.is_cut_off and not any(map(np.any, injections)):
            holds = holds or not has_idle_voltages(lifted, cause.buses)
        yield re.search("little|much|MW|MVAr|shunt", cause.text)[0], holds


@pytest.mark.slow
def test_each_cause_still_holds_with_all_other_limits_lifted():
    counts = Counter(found for seed in range(150) for found in checked_causes(seed))
    assert set(counts) == {(kind, True) for kind in ("little", "much", "MW", "MVAr", "shunt")}


@pytest.mark.parametrize(
    "changes",
    [
        {"pmin": [0.505], "r": [0.03]},
        {"pmax": [0.499], "r": [-0.03]},
        {"pmax": [0.499], "gs": [0, -0.01]},
        {"pmax": [0.499], "end_gs": [[-0.01, 0]]},
        {"pmin": [0.501], "end_gs": [[0, 0.01]]},
        {"pmax": [0.003], "pd": [0.1, 0.2]},
    ],
)
def test_a_sum_that_something_else_can_make_up_for_is_no_cause(changes):
    assert causes_of(replace(LINE, **changes)) == []


def with_island(**changes):
    """Buses 3 and 4 have a line between them, and nothing else but these changes."""
    of_buses = {name: [0] * 4 for name in ("pd", "qd", "gs", "bs")}
    of_buses |= {"bus_id": [1, 2, 3, 4], "vmin": [0.9] * 4, "vmax": [1.1] * 4}
    names = "r", "x", "charging", "tap", "shift", "rate", "angle_min", "angle_max"
    of_branches = {name: np.repeat(getattr(LINE, name), 2) for name in names}
    return replace(LINE, from_bus=[0, 2], to_bus=[1, 3], **of_buses | of_branches | changes)


@pytest.mark.parametrize(
    ("changes", "stranded"),
    [
        ({"pd": [0, 0, -10, 10]}, None),
        ({"pd": [0, 0, -11, 10], "r": [0, 0.03]}, None),
        ({"pd": [0, 0, -11, 10]}, "-1 MW of load"),
        ({"pd": [0, 0, -11, 10], "gs": [0, 0, 0, 0.01]}, None),
        ({"pd": [0, 0, 0, 1], "gs": [0, 0, -0.01, 0]}, None),
        ({"qd": [0, 0, 0, 5]}, "5 MVAr of load"),
        ({"qd": [0, 0, 0, 5], "bs": [0, 0, 0, 0.05]}, None),
        ({"qd": [0, 0, 0, -5]}, None),
        ({"charging": [0, 0.1]}, "a shunt or line charging"),
        ({"charging": [0, 0.1], "bs": [0, 0, -0.05, -0.05]}, None),
        ({"gs": [0, 0, 0, 0.01]}, "a shunt or line charging"),
        ({"gs": [0, 0, 0, 0.01], "vmin": [0] * 4}, None),
        ({"charging": [0, 0.1], "vmin": [0] * 4}, None),
    ],
)
def test_an_island_is_cut_off_only_if_it_cannot_balance_by_itself(changes, stranded):
    expected = [f"buses 3 and 4 are cut off, with {stranded}"] if stranded else []
    assert [cause.text for cause in causes_of(with_island(**changes))] == expected
