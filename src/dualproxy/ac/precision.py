"""How far rounding can have moved a dispatch's values, as they themselves show it.

Each function takes one quantity, with a row for each instance, and judges each row by itself. It
gives each value's radius, in the same unit. NaN shows nothing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from dualproxy.grid.arrays import Flags, Floats, Integers

_SINGLE = 2.0**-24
# Twice float64's own, since a change of unit rounds once more.
DOUBLE = 2.0**-52
# Values this close are equal but for a few operations in float64.
_SAME = 4 * DOUBLE
# Below this, float32 has fewer digits. Such values are as good as 0.
_TINY = 2.0**-126
# So few values of a row settle most rows that are not of a kind.
_SAMPLE = 8
_FEW_DIGITS = 10
# With more, every float64 would look printed.
_MOST_DIGITS = 15
_FEWEST_SIGNIFICANT_DIGITS = 4
_FEWEST_DECIMALS = 2


def binary_radii(values: Floats, unit: float) -> Floats:
    """Float32's rounding in the rows whose values all were float32, and float64's in the others.

    They may have been float32 in their own unit or in multiples of `unit`, and printed since.
    """
    values = np.ascontiguousarray(values)
    sizes = np.abs(values)
    is_single = _are_single(values)
    radii, rows = sizes * np.where(is_single, _SINGLE, DOUBLE)[:, None], np.flatnonzero(~is_single)
    for was_printed in (False, True):
        for scale in dict.fromkeys((1.0, unit)):
            if len(found := _rows_where(partial(_was_single, scale, was_printed), values, rows)):
                misprints = _from_single(values[found], scale) if was_printed else 0
                radii[found] = _SINGLE * sizes[found] + misprints
                rows = np.setdiff1d(rows, found)
    return radii


def excused_decimal_radii(values: Floats, unit: float, sizes: Floats) -> Floats:
    """Half of the last printed digit, but at most float32's rounding of `sizes` or of 1.

    So 8 digits or 7 decimals get all of their rounding, and a round number hides no more than
    float32 does. They may have been printed in their own unit or in multiples of `unit`.
    """
    radii, rows = np.zeros(values.shape), np.flatnonzero(~_are_single(values))
    for scale in dict.fromkeys((1.0, unit)) if len(rows) else ():
        printed = scale * decimal_radii(values[rows] / scale, _FEWEST_DECIMALS, _MOST_DIGITS)
        most = _SINGLE * np.maximum(sizes[rows], scale)
        radii[rows] = np.fmax(radii[rows], np.minimum(printed, most))
    return radii


def decimal_radii(values: Floats, fewest_decimals: int, most_digits: int = _FEW_DIGITS) -> Floats:
    """Half of the last digit in the rows printed with at most `most_digits`, and 0 in the others.

    Round numbers such as 1.0 are taken to have had `fewest_decimals`.
    """
    radii = np.zeros(values.shape)
    for place, fewest in (
        (_decimal_place, fewest_decimals),
        (_significant_place, _FEWEST_SIGNIFICANT_DIGITS),
    ):
        rows = np.arange(len(values) if values.size else 0)
        for digits in range(most_digits, fewest - 1, -1):
            if not len(rows := _rows_where(partial(_ends_at, place, digits), values, rows)):
                break
            radii[rows] = np.maximum(radii[rows], place(digits, values[rows]) / 2)
    return radii


def _rows_where(holds: Callable[[Floats], Flags], values: Floats, rows: Integers) -> Integers:
    """Those of these rows in which it holds of every value."""
    for columns in (slice(None, None, 1 + values.shape[1] // _SAMPLE), slice(None)):
        if len(rows):
            some = values[rows, columns]
            rows = rows[(holds(some) | ~(np.abs(some) > _TINY)).all(axis=1)]
    return rows


def _are_single(values: Floats) -> Flags:
    return np.asarray((values.astype(np.float32) == values).all(axis=1))


def _from_single(values: Floats, scale: float) -> Floats:
    return np.abs((values / scale).astype(np.float32).astype(np.float64) * scale - values)


def _was_single(scale: float, was_printed: bool, values: Floats) -> Flags:
    distance = _from_single(values, scale)
    is_exact = distance <= _SAME * np.abs(values)
    if not was_printed:
        return is_exact
    # Printing moves a value by at most half of its last digit, so all smaller digits must be 0.
    return is_exact | _is_multiple(values, 10 ** np.ceil(np.log10(1.999 * distance)))


def _decimal_place(decimals: int, values: Floats) -> Floats:
    return np.full(values.shape, 10.0**-decimals)


def _significant_place(digits: int, values: Floats) -> Floats:
    return 10 ** (np.floor(np.log10(np.abs(values))) + 1 - digits)


def _ends_at(place: Callable[[int, Floats], Floats], digits: int, values: Floats) -> Flags:
    return _is_multiple(values, place(digits, values))


def _is_multiple(values: Floats, steps: Floats) -> Flags:
    count = values / steps
    return np.isfinite(steps) & (np.abs(count - np.round(count)) <= _SAME * np.abs(count))
