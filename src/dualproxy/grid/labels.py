"""What a case calls its elements, and how it groups them. No bound depends on any of it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError

Element = tuple[str, int]  # a table of a pandapower net, and an index in it
TAKE_POWER = ("load", "storage")  # as generators, these have the opposite sign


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
