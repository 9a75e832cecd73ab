"""The plots of the certification page, as inline SVG that takes its colours from the page."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from dualproxy import display
from dualproxy.report.certification import Histogram

WIDTH = 440
_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 230, 62, 22, 26, 46
_FEWEST_DECADES, _MOST_LABELS = 3, 7


def histogram(data: Histogram, status: str, quantity: str) -> str:
    """Over the decades that hold any value. `status` is the class that colours the bars."""
    first, last = _bins_to_show(data)
    step = (WIDTH - _LEFT - _RIGHT) / (last - first + 1)
    floor, tallest = _HEIGHT - _BOTTOM, int(data.counts.max())
    ticks = _count_ticks(tallest)
    scale = (floor - _TOP) / ticks[-1]

    parts = [_text(0, 12, "instances", "start")]
    for tick in ticks:
        y = floor - tick * scale
        parts.append(f'<line x1="{_LEFT}" x2="{WIDTH - _RIGHT}" y1="{y:.1f}" y2="{y:.1f}"/>')
        parts.append(_text(_LEFT - 6, y + 4, f"{tick:,}", "end"))
    for index in np.flatnonzero(data.counts).tolist():
        count, x = data.counts[index], _LEFT + (index - first) * step
        height = max(count * scale, 2)  # one instance among a million must still show
        title = f"{count:,} {_range_of(data, index)}"
        parts.append(_bar(x + 0.5, floor - height, step - 1, height, status, title))

    decades = [
        edge
        for edge in range(0, len(data.edges), data.BINS_PER_DECADE)
        if first - 1 <= edge <= last
    ]
    for edge in decades[:: math.ceil(len(decades) / _MOST_LABELS)]:
        x = _LEFT + (edge + 1 - first) * step
        parts.append(f'<line x1="{x:.1f}" x2="{x:.1f}" y1="{floor}" y2="{floor + 5}"/>')
        parts.append(_text(x, floor + 18, f"{data.edges[edge]:g}".replace("e-0", "e-"), "middle"))
    parts.append(_text((_LEFT + WIDTH - _RIGHT) / 2, _HEIGHT - 6, quantity, "middle"))
    return _svg(_HEIGHT, f"Histogram of the {quantity}", parts)


def ranking(counts: Sequence[tuple[str, int]], status: str, description: str) -> str:
    """A bar under each name, the longest first."""
    parts, row_height = [], 38
    for row, (name, count) in enumerate(counts):
        y, length = row * row_height, max(WIDTH * count / counts[0][1], 2)
        short = name if len(name) <= 50 else f"{name[:49]}…"
        parts += [_text(0, y + 14, short, "start"), _text(WIDTH, y + 14, f"{count:,}", "end")]
        parts.append(_bar(0, y + 20, length, 10, status, f"{name}: {count:,}"))
    return _svg(len(counts) * row_height, description, parts)


def _bins_to_show(data: Histogram) -> tuple[int, int]:
    """The first and the last: whole decades, and an open-ended bin only if it holds a value."""
    used, per_decade, top = np.flatnonzero(data.counts), data.BINS_PER_DECADE, len(data.edges) - 1
    low = max((used[0] - 1) // per_decade * per_decade, 0)
    high = min(math.ceil(used[-1] / per_decade) * per_decade, top)
    while high - low < _FEWEST_DECADES * per_decade:
        low, high = max(low - per_decade, 0), min(high + per_decade, top)
    return int(min(low + 1, used[0])), int(max(high, used[-1]))


def _range_of(data: Histogram, index: int) -> str:
    if index == 0:
        return f"at most {data.edges[0]:g}"
    if index == len(data.edges):
        return f"above {data.edges[-1]:g}"
    return f"from {display.at_least(data.edges[index - 1])} to {display.at_most(data.edges[index])}"


def _count_ticks(tallest: int) -> range:
    """Round numbers from 0, the last at or above the tallest bar."""
    steps = (digit * 10**power for power in range(19) for digit in (1, 2, 5))
    step = next(step for step in steps if 4 * step >= tallest)
    return range(0, tallest + step, step)


def _bar(x: float, y: float, width: float, height: float, status: str, title: str) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect class="{status}" {place}><title>{escape(title)}</title></rect>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(height: int, description: str, parts: list[str]) -> str:
    opening = f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(description)}">'
    return "\n".join([opening, *parts, "</svg>"])
