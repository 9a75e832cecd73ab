"""A lossless line from a generator at a fixed voltage to a load, solved by hand."""

import math
from dataclasses import replace

from dualproxy.grid.network import Network

LINE = Network(
    **{"base_mva": 100.0, "bus_id": [1, 2], "isolated_bus_id": [], "pd": [0, 50], "qd": [0, 0]},
    **{"gs": [0, 0], "bs": [0, 0], "vmin": [1, 0.1], "vmax": [1, 1.1]},
    **{"gen_bus": [0], "pmin": [0], "pmax": [9], "qmin": [-9], "qmax": [9]},
    **{"cost_quadratic": [0], "cost_slope": [[1000]], "cost_intercept": [[0]]},
    **{"from_bus": [0], "to_bus": [1], "r": [0], "x": [0.125], "charging": [0], "tap": [1]},
    **{"shift": [0], "rate": [20], "angle_min": [-1.5], "angle_max": [1.5]},
)


def carrying(load):
    """The grid with this load per unit, at most 4, and its point: both va, both vm, pg and qg."""
    angle = math.asin(load / 4) / 2
    point = [0, -angle, 1, math.cos(angle), load, 8 * math.sin(angle) ** 2]
    return replace(LINE, pd=[0, 100 * load]), point
