"""Numbers and names as people read them. Files keep every digit.

What is proven is rounded to its safe side: a lower bound down, and a gap or an upper bound up.
"""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

# Beyond these sizes, a number gets an exponent.
_SMALLEST, _LARGEST = 1e-6, 1e15
_EXACT = Context(prec=800)  # holds any float64


def lower_bound(value: float, thousands: str = "") -> str:
    """In $/h or MW, with two decimals and at least four digits."""
    return _written(_rounded(_exactly(value), ROUND_FLOOR, 4, 2), thousands)


def upper_bound(value: float, thousands: str = "") -> str:
    return _written(_rounded(_exactly(value), ROUND_CEILING, 4, 2), thousands)


def amount(value: float, thousands: str = "") -> str:
    """A cost or a power that bounds nothing."""
    return _written(_rounded(_exactly(value), ROUND_HALF_EVEN, 4, 2), thousands)


def gap(value: float, digits: int = 2, decimals: int = 2) -> str:
    """In percent, with this many significant digits or decimals, whichever is finer."""
    rounded = _rounded(_as_typed(value), ROUND_CEILING, digits, decimals)
    return _written(rounded, ",", smallest=1 / 10 ** (decimals + 1)) if value else "0"


def percent(value: float) -> str:
    """A gap in a sentence."""
    return f"{at_most(value)}%" if math.isfinite(value) else "unbounded"


def at_most(value: float) -> str:
    """Three significant digits, without trailing zeros."""
    return f"{float(_rounded(_as_typed(value), ROUND_CEILING, 3)):g}"


def at_least(value: float) -> str:
    return f"{float(_rounded(_as_typed(value), ROUND_FLOOR, 3)):g}"


def violation(value: float) -> str:
    """Three digits and an exponent, so that a column of them lines up."""
    return (
        _written(_rounded(_as_typed(value), ROUND_CEILING, 3), smallest=math.inf) if value else "0"
    )


def measured(value: float) -> str:
    """Three significant digits, as for a time or a ratio of times."""
    return _written(_rounded(_as_typed(value), ROUND_HALF_EVEN, 3), ",", smallest=1e-3)


def count(value: int) -> str:
    return f"{value:,}"


def tenths(value: float) -> str:
    return f"{value:,.1f}"


def hundredths(value: float) -> str:
    return f"{value:,.2f}"


def decimals(text: str) -> int:
    """How many characters follow a number's whole part, to align a column by."""
    return len(text.lstrip("-0123456789,"))


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Such as `1 instance` or `1,000 instances`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def printable(name: object) -> str:
    """A user's name, with escapes for what would steer a terminal or break a line."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in str(name))


def _exactly(value: float) -> Decimal:
    return Decimal(float(value))


def _as_typed(value: float) -> Decimal:
    """So that 0.1 is not rounded up to 0.101. A proven gap has a margin for the difference."""
    return Decimal(repr(float(value)))


def _rounded(number: Decimal, rounding: str, digits: int, decimals: int | None = None) -> Decimal:
    if not number.is_finite():
        return number
    # Rounding may carry into a new leading digit.
    leading = Context(digits, rounding).create_decimal(number).adjusted() if number else digits
    last = leading + 1 - digits
    if decimals is not None and abs(number) < _LARGEST:
        last = min(last, -decimals)
    return number.quantize(Decimal(1).scaleb(last), rounding, _EXACT)


def _written(number: Decimal, thousands: str = "", smallest: float = _SMALLEST) -> str:
    if not number.is_finite():
        return str(float(number))
    is_plain = not number or smallest <= abs(float(number)) < _LARGEST
    return f"{number:z{thousands}f}" if is_plain else f"{number:e}"
