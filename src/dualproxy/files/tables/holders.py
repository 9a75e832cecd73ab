"""What the numbers of a load table count, and how their values become the loads of buses."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import Chunk
from dualproxy.files.tables.doubts import completed_loads
from dualproxy.files.tables.elements import Elements, holders_of
from dualproxy.files.tables.headers import Header
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


class Holders(ABC):
    """Buses, loads, areas, zones, or the elements of a pandapower net."""

    def __init__(self, network: Network, elements: Elements) -> None:
        self.network, self.elements = network, elements

    def header(self, header: Header) -> Header:
        """With the headings that name a holder spelt as those of buses are."""
        return header

    def numbers(self, origin: Origin, chunk: Chunk, quantities: list[str]) -> Floats:
        """Of the holders of a long table's rows, which must have their values."""
        for name, values in zip((self.elements.noun, *quantities), chunk.numbers, strict=True):
            for place in chunk.places[~np.isfinite(values)]:
                raise origin.error(f"{name} is empty or not finite", place)
        return chunk.numbers[0]

    @abstractmethod
    def instances(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> Instances:
        """Each of `values` has a column for each holder, and NaN where nothing is given."""


class Buses(Holders):
    def __init__(self, network: Network) -> None:
        super().__init__(network, holders_of(network, "pd"))

    def instances(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> Instances:
        return completed_loads(origin, self.network, names, places, values["pd"], values.get("qd"))
