"""What the equations and limits of an AC OPF are called, wherever a result names one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualproxy.grid.arrays import Integers
from dualproxy.grid.network import Network


class Limit(NamedTuple):
    """One kind of equation or limit, which each element of one kind can have."""

    element: str
    name: str
    end: str = ""  # "from" or "to", if a branch or a DC line has it at each end

    @property
    def kind(self) -> str:
        """Without a number or an end, such as `branch thermal limit`."""
        return f"{self.element} {self.name}"

    def at(self, network: Network, positions: ArrayLike) -> list[str]:
        """Its name at each of these elements, such as `branch 12 thermal limit (from end)`."""
        numbers = element_numbers(network, self.element)[np.asarray(positions, dtype=np.int64)]
        end = f" ({self.end} end)" if self.end else ""
        return [f"{self.element} {number} {self.name}{end}" for number in numbers.tolist()]


class Range(NamedTuple):
    lower: Limit
    upper: Limit


def element_numbers(network: Network, element: str) -> Integers:
    """What the case calls the elements of one kind: a bus's number, or a row from 1."""
    return {
        "bus": network.bus_id,
        "generator": network.gen_row,
        "branch": network.branch_row,
        "DC line": network.dc_row,
    }[element]


def _range(element: str, quantity: str, end: str = "") -> Range:
    return Range(*(Limit(element, f"{quantity} {side} limit", end) for side in Range._fields))


_ENDS = ("from", "to")

ACTIVE_BALANCE = Limit("bus", "active power balance")
REACTIVE_BALANCE = Limit("bus", "reactive power balance")
REFERENCE_ANGLE = Limit("bus", "reference angle")
VOLTAGE = _range("bus", "voltage")

OUT_OF_SERVICE = Limit("generator", "output while out of service")
POWER_FACTOR = Limit("generator", "power factor")
ACTIVE_POWER = _range("generator", "active power")
REACTIVE_POWER = _range("generator", "reactive power")

ANGLE_DIFFERENCE = _range("branch", "angle difference")
DC_FLOW = _range("DC line", "flow")

# Each of these has the from end's, then the to end's.
THERMAL = tuple(Limit("branch", "thermal limit", end) for end in _ENDS)
CURRENT = tuple(Limit("branch", "current limit", end) for end in _ENDS)
DC_REACTIVE_POWER = tuple(_range("DC line", "reactive power", end) for end in _ENDS)


def rating_of(network: Network, branch: int, side: int) -> Limit:
    """What the `rate` of the branch at this position limits, at its from (0) or to (1) end."""
    return (CURRENT if network.limits_current[branch] else THERMAL)[side]
