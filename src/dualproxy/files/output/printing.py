"""Results as aligned text: every digit for a program, and few for a person."""

import decimal
import math
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

_DIGITS = 4  # at least, however small the number
_WIDEST = 1e15
_SMALLEST = 1e-6


def rounded_down(value: float, decimals: int = 2) -> str:
    """For a bound, which stays proven."""
    return _fixed(value, decimals, ROUND_FLOOR, _DIGITS)


def rounded_up(value: float, decimals: int = 4) -> str:
    """For a gap in percent, which stays proven."""
    return _fixed(value, decimals, ROUND_CEILING, 1)


def violation_text(value: float) -> str:
    """Three digits, rounded up."""
    return _scientific(value, ROUND_CEILING) if math.isfinite(value) and value else f"{value:g}"


_READABLE: dict[str, Callable[[float], str]] = {
    "bound": rounded_down,
    "exact": rounded_down,
    "gap": rounded_up,
    "violation": violation_text,
    **dict.fromkeys(
        ("cost", "objective"), lambda value: _fixed(value, 2, ROUND_HALF_EVEN, _DIGITS)
    ),
    "seconds": "{:.3f}".format,
}


def full_text(cell: Any) -> str:
    """Numbers keep every digit: a bound that was rounded up would no longer be proven."""
    return "" if cell is None else str(cell)


def printable(name: object) -> str:
    """A user's name, with escapes for what would steer a terminal or break a line."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in str(name))


def print_table(columns: dict[str, list[Any]], is_for_person: bool) -> None:
    justified = [_justified(name, cells, is_for_person) for name, cells in columns.items()]
    for row in zip(*justified, strict=True):
        print("  ".join(row).rstrip())


def _justified(name: str, cells: Sequence[Any], is_for_person: bool) -> list[str]:
    if is_for_person:
        texts = [name, *(_readable(name, cell) for cell in cells)]
    else:
        texts = [name, *map(full_text, cells)]
    is_number = name != "instance" and any(type(cell) in (int, float) for cell in cells)
    justify = str.rjust if is_for_person and is_number else str.ljust
    width = max(map(len, texts))
    return [justify(text, width) for text in texts]


def _readable(name: str, cell: Any) -> str:
    if isinstance(cell, float) and name != "instance":
        return _READABLE.get(name, "{:z.4f}".format)(cell)
    return printable(full_text(cell))


def _fixed(value: float, decimals: int, rounding: str, digits: int) -> str:
    if not math.isfinite(value):
        return str(value)
    if value and not _SMALLEST <= abs(value) < _WIDEST:
        return _scientific(value, rounding)
    exact = Decimal(float(value))
    step = Decimal(1).scaleb(min(-decimals, exact.adjusted() + 1 - digits) if value else -decimals)
    return f"{exact.quantize(step, rounding):zf}"


def _scientific(value: float, rounding: str) -> str:
    with decimal.localcontext(rounding=rounding):
        return f"{Decimal(float(value)):.2e}"
