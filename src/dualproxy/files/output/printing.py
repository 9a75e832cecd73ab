"""Results as aligned text: every digit for a program, and few for a person."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from dualproxy import display
from dualproxy.display import printable

_READABLE: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(("bound", "exact", "shed"), display.lower_bound),
    **dict.fromkeys(("cost", "best_cost", "objective", "slack_moved", "gain"), display.amount),
    **dict.fromkeys(("violation", "excused", "distance"), display.violation),
    **dict.fromkeys(("upper", "shed_found"), display.upper_bound),
    "gap": partial(display.gap, digits=1, decimals=4),
    "seconds": "{:.3f}".format,
}


def full_text(cell: Any) -> str:
    """Numbers keep every digit: a bound that was rounded up would no longer be proven."""
    return "" if cell is None else str(cell)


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
