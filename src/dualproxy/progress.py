"""Progress bars, which only a terminal gets."""

from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(
    label: str, total: int, items: Iterable[Any] | None = None, done: int = 0
) -> "tqdm[Any]":
    """Counts `items` as they pass, or else its own `update`. Short work shows none."""
    return tqdm(items, label, total, initial=done, disable=None, delay=2)
