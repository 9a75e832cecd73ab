from fractions import Fraction

import numpy as np
import pytest

from dualproxy import display

RANDOM = np.random.default_rng(0)
SIZES = 10.0 ** RANDOM.integers(-20, 30, 500)
VALUES = [0.0, 0.1, 0.29, 9.9996, 5e-324, 1.7e308, *(SIZES * RANDOM.normal(size=500)).tolist()]


def test_a_bound_is_never_rounded_across_its_value():
    for value in VALUES:
        low, high = (Fraction(text(value)) for text in (display.lower_bound, display.upper_bound))
        assert low <= Fraction(value) <= high
        assert high - low <= abs(Fraction(value)) / 100


@pytest.mark.parametrize("text", [display.gap, display.at_most, display.violation])
def test_a_gap_or_a_violation_is_never_rounded_down(text):
    for value in VALUES:
        assert 0 <= float(text(value).replace(",", "")) - value <= abs(value) / 10
