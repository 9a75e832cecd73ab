import numpy as np
import pytest
from ac_helpers import printed

from dualproxy.ac.precision import binary_radii, decimal_radii, excused_decimal_radii

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

RANDOM = np.random.default_rng(0)
TRUE = np.append(RANDOM.normal(size=60) * 10 ** RANDOM.uniform(-4, 4, 60), 0)


def single(unit=1):
    return (TRUE / unit).astype(np.float32).astype(float) * unit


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


@pytest.mark.parametrize("form", [".8g", ".9g", ".12g", ".14g", ".7f", ".10f"])
def test_many_digits_are_excused_their_own_rounding_and_no_more(form):
    values = printed(TRUE, form)
    (radii,) = excused_decimal_radii(values[None], 1, np.abs(values[None]))
    last_digit = 10.0 ** -int(form[1:-1]) * np.where("g" in form, 10 * np.abs(TRUE), 1)
    assert (np.abs(values - TRUE) <= radii + 2.0**-52 * np.abs(TRUE)).all()
    assert (radii <= 0.5001 * np.maximum(last_digit, last_digit[:-1].min())).all()


def test_few_digits_are_excused_no_more_than_float32_and_all_digits_nothing():
    rows = np.array([printed(TRUE, ".3f"), printed(TRUE, ".5g"), TRUE, single()])
    radii = excused_decimal_radii(rows, 1, np.abs(rows))
    assert (radii <= 2.0**-24 * np.maximum(np.abs(rows), 1)).all()
    assert radii.any(axis=1).tolist() == [True, True, False, False]
