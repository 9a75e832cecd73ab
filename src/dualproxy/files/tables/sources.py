"""Instances that can be read at will: any stretch of them, or any choice in any order."""

import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

_BATCH_VALUES = 500_000

Part = TypeVar("Part", Instances, NDArray[Any])


class InstanceSource(NamedTuple):
    names: NDArray[Any]
    read: Callable[[int, int], Iterator[Instances]]  # from one position up to another
    has_names: bool = True  # and not only numbered rows

    def picked(self, order: Integers, reads_all: bool) -> Iterator[Instances]:
        """The instances at these positions, in flat memory. Their names may be lost."""
        start, stop = (0, len(self.names)) if reads_all else (order.min(), order.max() + 1)
        batches, order = self.read(int(start), int(stop)), order - start
        return (_forwards if (order[:-1] < order[1:]).all() else _shuffled)(batches, order)


def instances_per_batch(buses: int) -> int:
    return max(1, _BATCH_VALUES // buses)


def nominal_source(network: Network, names: NDArray[Any]) -> InstanceSource:
    def read(start: int, stop: int) -> Iterator[Instances]:
        size = instances_per_batch(network.buses)
        for first in range(start, stop, size):
            yield at_nominal(network, names[first : min(first + size, stop)])

    return InstanceSource(names, read)


def at_nominal(network: Network, names: NDArray[Any]) -> Instances:
    rows = (len(names), 1)
    return Instances(names, np.tile(network.pd, rows), np.tile(network.qd, rows))


class Dealer(Generic[Part]):
    """Hands out the rows of a stream of parts, any number at a time."""

    def __init__(self, parts: Iterator[Part], join: Callable[[list[Part]], Part]) -> None:
        self._parts: Iterator[Part] = parts
        self._join: Callable[[list[Part]], Part] = join
        self._left: list[Part] = []

    def take(self, count: int) -> Part:
        taken: list[Part] = []
        while count:
            part = self._left.pop() if self._left else next(self._parts)
            if len(part) > count:
                self._left.append(part[count:])
            taken.append(part[:count])
            count -= len(taken[-1])
        return taken[0] if len(taken) == 1 else self._join(taken)

    def finish(self) -> None:
        """Some warnings only come at the end of a table."""
        for _ in self._parts:
            pass


def _forwards(batches: Iterator[Instances], order: Integers) -> Iterator[Instances]:
    done = 0
    for batch in batches:
        start, stop = np.searchsorted(order, [done, done + len(batch)])
        if start < stop:
            yield batch if stop - start == len(batch) else batch[order[start:stop] - done]
        done += len(batch)


def _shuffled(batches: Iterator[Instances], order: Integers) -> Iterator[Instances]:
    """The instances go to a scratch file, as records of one size."""
    first = next(batches)
    arrays = {"pd": first.pd, "qd": first.qd, **first.changes}
    record = np.dtype([(name, values.dtype, values.shape[1:]) for name, values in arrays.items()])
    size = instances_per_batch(first.pd.shape[1])
    with tempfile.TemporaryFile(prefix="dualproxy-") as file:
        for batch in chain([first], batches):
            records = np.empty(len(batch), record)
            for name, values in {"pd": batch.pd, "qd": batch.qd, **batch.changes}.items():
                records[name] = values
            file.write(records.tobytes())
        for start in range(0, len(order), size):
            positions, found = order[start : start + size], bytearray()
            for position in positions.tolist():
                file.seek(position * record.itemsize)
                found += file.read(record.itemsize)
            records = np.frombuffer(found, record)
            changes = {name: records[name].copy() for name in first.changes}
            yield Instances(positions, records["pd"].copy(), records["qd"].copy(), changes)
