from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from dualproxy import read_case
from dualproxy.report.bus_places import bus_places
from two_buses import LINE


@pytest.mark.parametrize("case", ["ieee14", "ieee118"])
def test_branches_are_short_and_buses_keep_apart(case):
    network = read_case(case)
    places = bus_places(network)
    lengths = np.linalg.norm(places[network.from_bus] - places[network.to_bus], axis=1)
    assert 0.8 < np.median(lengths) < 1.3
    assert np.quantile(pdist(places), 0.001) > 0.1
    assert np.ptp(places[:, 0]) >= np.ptp(places[:, 1])


def test_two_buses_and_one_without_a_branch_get_places():
    extended = {
        name: [*getattr(LINE, name), 1] for name in ("pd", "qd", "gs", "bs", "vmin", "vmax")
    }
    for network in (LINE, replace(LINE, **extended, bus_id=[1, 2, 3])):
        assert pdist(bus_places(network)).min() == pytest.approx(1, abs=0.1)
