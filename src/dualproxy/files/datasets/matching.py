"""Tells which generators or branches of two lists are the same, by their buses and their data."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.instances import BRANCH_DATA, GENERATOR_DATA
from dualproxy.grid.network import Network

UNMATCHED = -1
# No instance can change the last five.
BRANCH_COLUMNS = (*BRANCH_DATA, "g_from", "g_to", "b_from", "b_to", "limits_current")


class ElementData(NamedTuple):
    ends: Integers  # two buses for each; a generator has its bus twice
    data: Floats  # a column for each of BRANCH_COLUMNS or GENERATOR_DATA


def generators_of(network: Network, buses: Integers | None = None) -> ElementData:
    """Each with its first cost line. `buses` gives other positions to the network's buses."""
    at = network.gen_bus if buses is None else buses[network.gen_bus]
    data = [getattr(network, name).reshape(len(at), -1)[:, 0] for name in GENERATOR_DATA]
    return ElementData(np.column_stack([at, at]), np.column_stack(data))


def branches_of(network: Network, buses: Integers | None = None) -> ElementData:
    ends = np.column_stack([network.from_bus, network.to_bus])
    data = [getattr(network, name) for name in (*BRANCH_DATA, "end_gs", "end_bs", "limits_current")]
    return ElementData(ends if buses is None else buses[ends], np.column_stack(data))


def match(known: ElementData, found: ElementData) -> Integers:
    """For each element of `found`, its position in `known` or UNMATCHED.

    Among those at the same buses, the most alike are paired, and equal ones keep their order.
    """
    if (positions := _match_unchanged(known, found)) is not None:
        return positions
    from scipy.optimize import linear_sum_assignment

    known, found = _from_lower_bus(known), _from_lower_bus(found)
    candidates, positions = _by_ends(known), np.full(len(found.ends), UNMATCHED)
    for ends, rows in _by_ends(found).items():
        others = candidates.get(ends, [])
        if len(rows) == len(others) == 1:
            positions[rows] = others
        elif others:
            paired, partners = linear_sum_assignment(
                _distances(found.data[rows], known.data[others])
            )
            positions[np.take(rows, paired)] = np.take(others, partners)
    return positions


def facing_as(ends: Integers, elements: ElementData) -> Floats:
    """The data of `elements`, with each branch taken in the direction of `ends`."""
    is_opposed = elements.ends[:, 0] != ends[:, 0]
    data = elements.data.copy()
    if is_opposed.any():
        data[is_opposed] = turned(data[is_opposed])
    return data


def turned(branches: Floats) -> Floats:
    """The same branches, from their other ends. The last axis holds the first BRANCH_COLUMNS."""
    data = dict(zip(BRANCH_COLUMNS, np.moveaxis(branches, -1, 0), strict=False))
    square = data["tap"] ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        data |= {
            "r": data["r"] * square,
            "x": data["x"] * square,
            "charging": data["charging"] / square,
            "tap": 1 / data["tap"],
            "shift": -data["shift"],
            "angle_min": -data["angle_max"],
            "angle_max": -data["angle_min"],
        }
        for start, end in (("g_from", "g_to"), ("b_from", "b_to")) if "g_from" in data else ():
            data[start], data[end] = data[end] / square, data[start] / square
    return np.stack(list(data.values()), axis=-1)


def _match_unchanged(known: ElementData, found: ElementData) -> Integers | None:
    """Quickly, for the usual lists: the same, or the same but for one missing row."""
    count, missing = len(found.ends), len(known.ends) - len(found.ends)
    if missing not in (0, 1):
        return None

    def agree(positions: Integers) -> Floats:
        same_ends = (known.ends[positions] == found.ends).all(axis=1)
        return same_ends & (known.data[positions] == found.data).all(axis=1)

    positions = np.arange(count)
    if missing:
        positions += ~np.logical_and.accumulate(agree(positions))
    return positions if agree(positions).all() else None


def _from_lower_bus(elements: ElementData) -> ElementData:
    ends = np.sort(elements.ends, axis=1)
    return ElementData(ends, facing_as(ends, elements))


def _by_ends(elements: ElementData) -> dict[tuple[int, int], list[int]]:
    rows = defaultdict(list)
    for row, (start, end) in enumerate(elements.ends.tolist()):
        rows[start, end].append(row)
    return rows


def _distances(first: Floats, second: Floats) -> Floats:
    """For each pair of rows, the sum of their relative differences."""
    left, right = first[:, None], second[None]
    with np.errstate(invalid="ignore"):
        relative = np.nan_to_num(np.abs(left - right) / (np.abs(left) + np.abs(right)), nan=1)
    displacement = np.subtract.outer(np.arange(len(first)), np.arange(len(second))) ** 2
    return np.where(left == right, 0, relative).sum(axis=-1) + 1e-12 * displacement
