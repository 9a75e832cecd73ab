"""What a source can earn, against a search of its whole range."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from dualproxy.exact.sources import Cost, generator_value, least_net_cost
from dualproxy.exact.vectors import Rejected
from two_buses import LINE

# With the small whole numbers below, each kink, vertex and limit is among these, and within ±10.
OUTPUTS = np.arange(-20 * 60, 20 * 60 + 1) / 60


@pytest.mark.parametrize("seed", range(4))
def test_the_least_net_cost_is_the_least_over_the_whole_range(seed):
    random = np.random.default_rng(seed)
    for _ in range(100):
        quadratic, price = random.integers([0, -3], [2, 4]).tolist()
        lines = random.integers(-3, 4, (random.integers(1, 4), 2))
        low, high = np.sort(random.integers(-3, 4, 2)) + random.choice([0, 0, np.inf], 2) * [-1, 1]
        p = OUTPUTS[(low <= OUTPUTS) & (high >= OUTPUTS)]
        net = quadratic * p**2 + (lines[:, :1] * p + lines[:, 1:]).max(axis=0) - price * p

        cost = Cost(Fraction(quadratic), [(Fraction(a), Fraction(b)) for a, b in lines.tolist()])
        if net.min() < net[np.abs(p) <= 10].min() - 1e-9:
            with pytest.raises(Rejected, match="earn without limit"):
                least_net_cost(cost, Fraction(price), low, high)
        else:
            found = least_net_cost(cost, Fraction(price), low, high)
            assert float(found) == pytest.approx(net.min(), abs=1e-9)


@pytest.mark.parametrize("ratio", [2, -2, 0.5])
@pytest.mark.parametrize("prices", [(3, 1), (-3, -1), (1, -4)])
def test_a_fixed_power_factor_earns_on_both_powers_within_both_ranges(ratio, prices):
    limits = {"pmin": [-1], "pmax": [2], "qmin": [-1], "qmax": [3]}
    network = replace(LINE, **limits, tied_gen=[0], tied_ratio=[ratio])
    p = OUTPUTS[(np.abs(OUTPUTS - 0.5) <= 1.5) & (np.abs(ratio * OUTPUTS - 1) <= 2)]
    most = (prices[0] * p + prices[1] * ratio * p).max()
    assert generator_value(network, 0, *map(Fraction, prices), with_costs=False) == -most
