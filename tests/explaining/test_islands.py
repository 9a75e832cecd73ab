from dataclasses import replace

import numpy as np
import pytest

from dualproxy import read_case
from dualproxy.explaining.islands import plain_causes
from dualproxy.grid.instances import Instances

IEEE14 = read_case("ieee14")
TRANSFORMERS = [8, 9, 10]  # the only ways to buses 6 to 14


def causes(network, *outages):
    out = np.array([np.isin(network.branch_row, rows) for rows in outages])
    instances = replace(Instances.nominal(network)[[0] * len(out)], changes={"branch_out": out})
    return [[cause.text for cause in found] for found in plain_causes(network, instances)]


def test_each_instance_has_the_causes_of_its_own_islands():
    assert causes(IEEE14, [], [14], [17, 20], [11, 16], [17, 20, 11, 16], TRANSFORMERS) == [
        [],
        [],  # a condenser by itself needs nothing
        ["bus 14 is cut off, with 14.9 MW of load"],
        ["buses 10 and 11 are cut off, with 12.5 MW of load"],
        [
            "buses 10 and 11 are cut off, with 12.5 MW of load",
            "bus 14 is cut off, with 14.9 MW of load",
        ],
        ["bus 6 and 8 others are cut off, with 87.7 MW of load"],
    ]


@pytest.mark.parametrize("charging", [0, 0.01])
def test_an_unloaded_transformer_needs_power_only_if_it_has_a_shunt(charging):
    is_kept = ~np.isin(IEEE14.bus_id, [4, 7])
    network = replace(IEEE14, pd=IEEE14.pd * is_kept, qd=IEEE14.qd * is_kept)
    network = replace(network, charging=np.where(network.branch_row == 8, charging, 0))
    expected = ["buses 4 and 7 are cut off, with a shunt or line charging"] if charging else []
    assert causes(network, [4, 6, 7, 9, 14, 15]) == [expected]


def test_a_small_island_with_too_little_generation_is_named():
    network = replace(IEEE14, pmax=IEEE14.pmax + 0.5 * (IEEE14.gen_row == 3))
    assert causes(network, [3, 6]) == [
        ["too little generation at bus 3, with 94.2 MW of load and 50 MW of capacity"]
    ]
