import numpy as np
import pytest

from dualproxy.ac.precision import binary_radii, decimal_radii

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

RANDOM = np.random.default_rng(0)
TRUE = np.append(RANDOM.normal(size=60) * 10 ** RANDOM.uniform(-4, 4, 60), 0)


def single(unit=1):
    return (TRUE / unit).astype(np.float32).astype(float) * unit


def printed(values, form):
    return np.array([float(format(value, form)) for value in values])


@pytest.mark.parametrize(
    "values",
    [
        single(),
        single(37),
        np.array([float(str(value)) for value in TRUE.astype(np.float32)]),
        *(printed(single(unit), form) for unit in (1, 37) for form in (".9g", ".12g", ".18e")),
    ],
)
def test_float32_is_recognised_and_its_radius_holds_the_true_value(values):
    (radii,) = binary_radii(values[None], unit=37)
    assert (np.abs(values - TRUE) <= radii).all()
    assert (radii <= 2.0**-23 * np.abs(values)).all()


@pytest.mark.parametrize("values", [TRUE, printed(TRUE, ".10g"), np.append(single()[1:], np.pi)])
def test_one_value_that_was_no_float32_makes_only_its_own_row_float64(values):
    rows = np.array([single(), values, single(37)])
    shares = binary_radii(rows, unit=37)[:, 0] / np.abs(rows[:, 0])
    assert shares == pytest.approx([2.0**-24, 2.0**-52, 2.0**-24], abs=0)


def test_printing_leaves_half_of_the_last_digit():
    rows = np.array([printed(TRUE, ".5f"), printed(TRUE, ".6g"), TRUE, np.round(TRUE)])
    radii = decimal_radii(rows, fewest_decimals=2)
    assert (np.abs(rows - TRUE) <= radii)[:3].all()
    assert radii[0] == pytest.approx(5e-6)
    assert (radii[1] <= 5e-6 * np.abs(TRUE) + 1e-9).all()
    assert not radii[2].any()
    assert radii[3].min() == pytest.approx(0.005)
