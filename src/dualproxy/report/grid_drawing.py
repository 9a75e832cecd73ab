"""A grid with its marks, as inline SVG that takes its colours from the page."""

import math
from collections import defaultdict
from collections.abc import Iterator
from html import escape

import numpy as np

from dualproxy.explaining.marks import Mark, MarkedGrid
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.limits import element_numbers
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import has_own_names, own_name
from dualproxy.report.bus_places import bus_places

LETTERS = "ABCDEFGHJKLM"  # for the first marks, since numbers would look like buses
GRID_STYLE = """
.binding { --colour: var(--feasible); } .shed, .cause { --colour: var(--infeasible); }
.marks { display: flex; flex-wrap: wrap; gap: 0 1.5rem; margin: 0; }
.grid path { fill: none; stroke: var(--unsolved); stroke-linecap: round; }
.grid .out { stroke-dasharray: 5 5; } .grid .dc { stroke-dasharray: 0 4; stroke-width: 2; }
.named .buses { stroke: var(--soft); } .grid .generators { stroke-linecap: square; }
.grid .mark path { stroke: var(--colour); }
.grid .mark circle, .grid .mark rect { fill: var(--colour); stroke: var(--page); }
.grid .mark.shed circle, .grid .mark.cause circle { fill-opacity: .4; stroke: var(--colour); }
.grid .titled { stroke: transparent; }
.grid text { text-anchor: middle; dominant-baseline: central; pointer-events: none; }
.grid .name { fill: var(--page); font-size: 11px; font-weight: 600; }
.grid .badge path { stroke: var(--ink); } .grid .badge text { font-size: 12px; font-weight: 600; }
.grid .badge circle { fill: var(--page); stroke: var(--colour); stroke-width: 2; }
"""
_WIDTH, _TALLEST, _MARGIN, _LONGEST_BRANCH = 960, 720, 52, 130
_NAMED_BUSES = 60  # on a larger grid, there is no room for the buses' numbers
_BADGE = 10


def grid_drawing(marked: MarkedGrid) -> str:
    network = marked.network
    places, height, branch_length = _fitted(bus_places(network))
    is_named = network.buses <= _NAMED_BUSES
    has_titles = is_named and has_own_names(network)
    radius = 11 if is_named else float(np.clip(branch_length / 8, 1, 4))
    canvas = _Canvas(network, places, radius)
    at_elements: dict[tuple[str, int], list[Mark]] = defaultdict(list)
    for mark in marked.marks:
        at_elements[canvas.target(mark)].append(mark)
    # The most important are drawn last, and so on top.
    drawn = [(marks[0], canvas.mark(marks)) for marks in reversed(at_elements.values())]
    parts = [
        *canvas.branches(),
        *(canvas.titled_branches() if has_titles else ()),
        *(svg for mark, svg in drawn if mark.element in ("branch", "DC line")),
        *(svg for mark, svg in drawn if mark.kind in ("shed", "cause")),
        *canvas.buses(),
        *(canvas.titled_buses() if has_titles else ()),
        *(svg for mark, svg in drawn if canvas.target(mark)[0] == "bus"),
        *(canvas.names() if is_named else ()),
        *canvas.badges(marked.marks[: len(LETTERS)]),
    ]
    label = escape(f"The grid. {marked.description}")
    style = "grid named" if is_named else "grid"
    opening = (
        f'<svg class="{style}" viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{label}">'
    )
    return "\n".join([opening, *parts, "</svg>"])


def _fitted(places: Floats) -> tuple[Floats, int, float]:
    """In the drawing's units, with its height and the length of a typical branch."""
    extent = np.ptp(places, axis=0) + 1e-9
    scale = min(*(np.array([_WIDTH, _TALLEST]) - 2 * _MARGIN) / extent, _LONGEST_BRANCH)
    height = math.ceil(extent[1] * scale) + 2 * _MARGIN
    centred = places - places.min(axis=0) - extent / 2
    return centred * scale + np.array([_WIDTH, height]) / 2, height, scale


class _Canvas:
    def __init__(self, network: Network, places: Floats, radius: float) -> None:
        self._network, self._places, self._radius = network, places, radius
        self._stroke = float(np.clip(radius / 4, 0.5, 1.5))
        self._ends = {
            "branch": np.column_stack([network.from_bus, network.to_bus]),
            "DC line": network.dc_ends,
        }
        is_running = np.any([network.pmin, network.pmax, network.qmin, network.qmax], axis=0)
        self._generates = np.isin(np.arange(network.buses), network.gen_bus[is_running])

    def target(self, mark: Mark) -> tuple[str, int]:
        """Marks with one target share a shape. A generator's are at its bus."""
        if mark.element == "generator":
            return "bus", int(self._network.gen_bus[mark.position])
        return "halo" if mark.kind in ("shed", "cause") else mark.element, mark.position

    def branches(self) -> Iterator[str]:
        ends = self._ends["branch"]
        is_out = np.isin(np.arange(len(ends)), self._network.open_branches)
        for name, chosen in (
            ("", ends[~is_out]),
            ("out", ends[is_out]),
            ("dc", self._ends["DC line"]),
        ):
            if len(chosen):
                yield self._path(name, self._lines(chosen), self._stroke)

    def buses(self) -> Iterator[str]:
        """A path of no length shows as its round or square cap, which keeps the file small."""
        for name, chosen in ("buses", ~self._generates), ("buses generators", self._generates):
            dots = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in self._places[chosen])
            yield self._path(name, dots, 2 * self._radius)

    def titled_branches(self) -> Iterator[str]:
        for kind, ends in self._ends.items():
            for number, pair in zip(element_numbers(self._network, kind), ends, strict=True):
                yield self._titled(kind, number, self._lines(pair[None]), 8)

    def titled_buses(self) -> Iterator[str]:
        for number, (x, y) in zip(self._network.bus_id, self._places, strict=True):
            yield self._titled("bus", number, f"M{x:.1f} {y:.1f}h0", 2 * self._radius)

    def _titled(self, kind: str, number: int, data: str, width: float) -> str:
        """It cannot be seen, but shows its element's name to a pointer."""
        title = escape(own_name(self._network, kind, number))
        return f"<g><title>{title}</title>{self._path('titled', data, width)}</g>"

    def names(self) -> Iterator[str]:
        net = self._network.labels.net
        for number, (x, y) in zip(self._network.bus_id, self._places, strict=True):
            if net and number in net.inner_buses:  # its number is no index of the net
                continue
            squeezed = ' textLength="19" lengthAdjust="spacingAndGlyphs"' * (len(str(number)) > 2)
            yield f'<text class="name" x="{x:.1f}" y="{y:.1f}"{squeezed}>{number}</text>'

    def mark(self, marks: list[Mark]) -> str:
        element, position = self.target(marks[0])
        if element in self._ends:
            line = self._lines(self._ends[element][[position]])
            shape = self._path("", line, 3 + 2 * self._stroke)
        else:
            (x, y), radius = self._places[position], max(self._radius + 1.5, 3.2)
            radius += (3 + self._radius / 3) * (element == "halo")
            shape = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"/>'
            if element == "bus" and self._generates[position]:
                size = f'width="{2 * radius:.1f}" height="{2 * radius:.1f}"'
                shape = f'<rect x="{x - radius:.1f}" y="{y - radius:.1f}" {size}/>'
        title = "\n".join(": ".join(filter(None, (mark.name, mark.size))) for mark in marks)
        return f'<g class="mark {marks[0].kind}"><title>{escape(title)}</title>{shape}</g>'

    def badges(self, marks: list[Mark]) -> Iterator[str]:
        """Each letter stands at the end of a short line, where it hides least."""
        as_complex = np.array([1, 1j])
        buses = self._places @ as_complex
        start, end = buses[self._ends["branch"]].T
        drawn = np.linspace(start, end, 12 if self._radius > 4 else 2).ravel()
        anchors = np.array([self._anchor(mark) @ as_complex for mark in marks])
        taken = np.concatenate([anchors, buses] if self._radius > 4 else [anchors])
        reach = self._radius + 2 * _BADGE + 2
        turns = np.exp(2j * np.pi * np.arange(16) / 16)
        for letter, mark, anchor in zip(LETTERS, marks, anchors, strict=False):
            trials = anchor + np.outer([reach, reach + 2 * _BADGE - 4], turns).ravel()
            overlap = (reach - np.abs(trials[:, None] - taken)).clip(0)
            hidden = (np.abs(trials[:, None] - drawn) < _BADGE + 6).sum(axis=1)
            at = trials[((overlap**2).sum(axis=1) + 2 * hidden + abs(trials - anchor) / 4).argmin()]
            taken = np.append(taken, at)
            clear = 0 if mark.element in self._ends else self._radius + 1.5
            foot = anchor + clear * (at - anchor) / abs(at - anchor)
            x, y = f"{at.real:.1f}", f"{at.imag:.1f}"
            yield (
                f'<g class="badge {mark.kind}">'
                f'<path d="M{foot.real:.1f} {foot.imag:.1f}L{x} {y}"/>'
                f'<circle cx="{x}" cy="{y}" r="{_BADGE}"/><text x="{x}" y="{y}">{letter}</text></g>'
            )

    def _anchor(self, mark: Mark) -> Floats:
        element, position = self.target(mark)
        if element in self._ends:
            return self._places[self._ends[element][position]].mean(axis=0)
        return self._places[position]

    def _lines(self, ends: Integers) -> str:
        corners = self._places[ends].reshape(-1, 4)
        return "".join("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*line) for line in corners)

    @staticmethod
    def _path(name: str, data: str, width: float) -> str:
        return f'<path class="{name}" d="{data}" stroke-width="{width:.1f}"/>'
