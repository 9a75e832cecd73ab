"""A proven shed must never be above the true least."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dualproxy import read_case
from dualproxy.exact.sdp import ExactSdp
from dualproxy.explaining.least_shed import enclosing_network
from dualproxy.explaining.proof import proven_shed
from dualproxy.explaining.relief import Shedder
from operating_points import operating_point
from two_buses import LINE


def can_make(network, bus, active, reactive):
    """Whether the generators that were added at this bus can make exactly this, per unit."""
    tied, free = np.flatnonzero(network.gen_bus == bus)[-2:]
    own = Fraction(network.tied_ratio[network.tied_gen == tied][0]) * active
    return (
        network.pmin[tied] <= active <= Fraction(network.pmax[tied])
        and Fraction(network.qmin[tied]) <= own <= Fraction(network.qmax[tied])
        and Fraction(network.qmin[free]) <= reactive - own <= Fraction(network.qmax[free])
    )


@pytest.mark.parametrize("seed", range(10))
def test_every_share_of_a_load_is_exactly_a_point_of_the_proofs_network(seed):
    random, network = np.random.default_rng(seed), read_case("ieee14")
    sizes = 10.0 ** random.choice([-320, -30, -3, 0, 1, 2, 30], (2, 14))
    pd, qd = random.uniform([[0.1], [-1]], 1, (2, 14)) * sizes
    network = replace(network, pd=pd, qd=qd, base_mva=random.uniform(1, 1000))
    enclosing, base = enclosing_network(network), Fraction(network.base_mva)
    for bus in range(14):
        for share in (Fraction(0), Fraction(1, 3), Fraction(1)):
            shed = [share * Fraction(load[bus]) / base for load in (pd, qd)]
            assert can_make(enclosing, bus, *shed)


@pytest.mark.parametrize("relaxation", [None, "soc", "sdp", "sdp-tight"])
@pytest.mark.parametrize(("pd", "qd", "least"), [(500, 0, 100), (400, 300, 200), (300, 0, 0)])
def test_a_line_sheds_what_lies_beyond_its_nose(pd, qd, least, relaxation):
    """It carries at most 400 cos(phi) / (1 + sin(phi)) MW."""
    network = replace(LINE, pd=[0, pd], qd=[0, qd])
    found = Shedder(network).least()
    assert found.total == pytest.approx(least, abs=1e-4)
    assert least - 0.01 <= proven_shed(network, found, relaxation).bound <= least


def test_a_negative_or_purely_reactive_load_cannot_be_shed():
    for pd, qd in ((-50, 0), (0, 500)):
        network = replace(LINE, pd=[0, pd], qd=[0, qd])
        assert Shedder(network).least() is None
        assert proven_shed(network, None).bound == math.inf


@pytest.mark.slow
def test_no_proven_shed_is_above_one_that_is_known_to_be_enough():
    shares = []
    for seed in range(18):
        fitting = operating_point(seed, extended=seed % 4 > 1).network
        grown = np.where(
            fitting.pd > 0, np.random.default_rng(seed).choice([1, 2, 8], fitting.buses), 1
        )
        network = replace(fitting, pd=fitting.pd * grown, qd=fitting.qd * grown)
        enough, found = (network.pd - fitting.pd).sum(), Shedder(network).least()
        for relaxation in (None, ("soc", "sdp", "sdp-tight")[seed % 3]):
            proven = proven_shed(network, found, relaxation).bound
            assert proven <= enough
            assert found is None or proven <= found.total + 1e-5
            shares.append(proven / max(enough, 1))
    assert np.median(shares) > 0.5


def test_exact_arithmetic_proves_at_least_as_much():
    network = read_case("ieee14")
    network = replace(network, pd=1.4 * network.pd, qd=1.7 * network.qd)
    found = Shedder(network).least()
    proof = proven_shed(network, found)
    vectors = {"pd": network.pd, "qd": network.qd, **proof.certificate()}
    exact = ExactSdp(enclosing_network(network)).bound(vectors, with_costs=True)
    assert 1 < 0.99 * found.total < proof.bound <= exact <= found.total
