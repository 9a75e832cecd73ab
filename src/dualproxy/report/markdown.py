"""A page as Markdown that is aligned, so that it reads on a terminal too."""

import re

from dualproxy.display import decimals
from dualproxy.report.layout import Cell, Page

_BOLD = "**"


def markdown(page: Page) -> str:
    notes = [_escape(note) for note in page.notes]
    return "\n\n".join([f"### {_escape(page.title)}", markdown_grid(page), *notes]) + "\n"


def markdown_grid(page: Page) -> str:
    """Markdown has no spanning cells, so a group's heading stands over its first column."""
    headings = [name if first == 0 else "" for name, span in page.groups() for first in range(span)]
    columns = []
    for place, column in enumerate(page.columns):
        head = [headings[place], column.label] if any(headings) else [column.label]
        cells = [row[place] for block in page.blocks for row in block]
        body = _numbers(cells) if column.digits else [_escape(cell.text) for cell in cells]
        texts = [*map(_escape, head), *body]
        width = max(3, *map(len, texts))
        first, *rest = (text.rjust(width) if column.digits else text.ljust(width) for text in texts)
        columns.append([first, "-" * (width - 1) + (":" if column.digits else "-"), *rest])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))


def _numbers(cells: list[Cell]) -> list[str]:
    """Padded on the right, so that the decimal points line up."""
    texts = [f"{_BOLD}{cell.text}{_BOLD}" if cell.is_best else cell.text for cell in cells]
    tails = [decimals(text.removeprefix(_BOLD)) for text in texts]
    return [text + " " * (max(tails) - tail) for text, tail in zip(texts, tails, strict=True)]


def _escape(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", text)
