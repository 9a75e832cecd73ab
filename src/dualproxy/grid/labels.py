"""What a case calls its elements, how it groups them, and which of them set voltage limits.

The problem of the intact grid depends on none of it.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError

Element = tuple[str, int]  # a table of a pandapower net, and an index in it
TAKE_POWER = ("load", "storage")  # as generators, these have the opposite sign
NO_VOLTAGE_LIMITS = (0.0, 2.0)  # pandapower's, per unit


@dataclass(frozen=True)
class VoltageCell:
    """What one row of a net asks of a bus's voltage. An empty cell is None."""

    element: Element
    generator: int  # our row, or 0 for what cannot be out
    column: str  # `vm_pu` for a voltage that is held, and empty for a range
    low: float | None
    high: float | None

    @property
    def least(self) -> float:
        return NO_VOLTAGE_LIMITS[0] if self.low is None else self.low

    @property
    def most(self) -> float:
        return NO_VOLTAGE_LIMITS[1] if self.high is None else self.high


@dataclass(frozen=True)
class VoltageDoubt:
    """The widest limits that a bus can get from an outage, where they cannot be known exactly."""

    low: float
    high: float
    outage_at: int | None  # the bus of that generator; None for any


@dataclass(frozen=True)
class VoltageRules:
    """By the numbers of the buses whose voltage limits depend on the generators in service."""

    # The bus's own is the first, and the others are in the order in which `runopp` reads them.
    cells: dict[int, list[VoltageCell]] = field(default_factory=dict)
    doubts: dict[int, VoltageDoubt] = field(default_factory=dict)


@dataclass(frozen=True)
class NetLabels:
    """The way back from a network to the pandapower net that it was read from."""

    names: dict[str, dict[int, str]]  # of each table's rows by their indices; they may be blank
    # By our rows. A transformer with three windings is three branches.
    generators: dict[int, Element]
    branches: dict[int, Element]
    dc_lines: dict[int, Element]
    inner_buses: dict[int, tuple[str, Element]]  # what each is, such as an open end, and whose
    # The row and column that a bus's limit comes from, unless that is the bus's own.
    lower_voltages: dict[int, tuple[Element, str]]
    upper_voltages: dict[int, tuple[Element, str]]
    scaling: list[float]  # for each of the network's `demand_index`
    sgen_limits: dict[int, tuple[float, float]]  # MW, of the fixed sgens that have any
    fixed_gens: list[int]  # indices of the gens that are not controllable
    bypassed: list[int]  # rows of the lines that are read as shunts


@dataclass(frozen=True)
class Labels:
    """Buses are known by their numbers. One that has no name, area or zone is left out."""

    bus_names: dict[int, str] = field(default_factory=dict)
    areas: dict[int, int] = field(default_factory=dict)
    zones: dict[int, int] = field(default_factory=dict)
    load_buses: list[int] = field(default_factory=list)  # of the loads 1, 2, ..., if it counts them
    net: NetLabels | None = None
    voltages: VoltageRules = field(default_factory=VoltageRules)
    has_costs: bool = True  # otherwise the network's stand in for them

    def to_array(self) -> NDArray[np.uint8]:
        """The bytes of its JSON."""
        from pydantic import TypeAdapter

        return np.frombuffer(TypeAdapter(Labels).dump_json(self), np.uint8)

    @classmethod
    def from_array(cls, array: NDArray[np.uint8]) -> Self:
        from pydantic import TypeAdapter, ValidationError

        try:
            return TypeAdapter(cls).validate_json(array.tobytes())
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise InputError(f"the network's labels are damaged ({cause})") from None
