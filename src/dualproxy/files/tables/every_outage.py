"""The outages `n-1`, which stand for each single outage in turn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.limits import MAX_INSTANCES
from dualproxy.files.tables.outages import moves_voltages, net_outages
from dualproxy.files.tables.sources import InstanceSource, instances_per_batch
from dualproxy.grid.arrays import Integers
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.grid.voltage_limits import voltage_changes

_INTACT, _BETWEEN = "intact", ": "


def is_every_outage(outages: object) -> bool:
    return isinstance(outages, str) and outages.lower() == "n-1"


class EveryOutage:
    """Each instance becomes several: intact, and without each branch or generator in turn."""

    def __init__(self, network: Network) -> None:
        self._network = network
        if network.labels.net:
            outages = {"net.{} {}".format(*key): at for key, at in net_outages(network).items()}
        else:
            names = [f"branch {row}" for row in network.branch_row]
            names += [f"gen {row}" for row in network.gen_row]
            outages = {name: [position] for position, name in enumerate(names)}
        self._outages = [[], *outages.values()]
        self._names = [_INTACT, *outages]
        self._moves_voltages = moves_voltages(network, np.arange(network.generators))

    def repeated(self, source: InstanceSource) -> InstanceSource:
        """The loads for each outage, under names such as `noon: branch 3`."""
        count, size = len(self._names), instances_per_batch(self._network.buses)
        if count * len(source.names) > MAX_INSTANCES:
            total = f"{count:,} grids for each of {len(source.names):,} loads"
            raise InputError(f"n-1 gives {total}, over the limit of {MAX_INSTANCES:,} instances")
        firsts = [f"{name}{_BETWEEN}" for name in source.names]
        firsts = [""] if firsts == [f"0{_BETWEEN}"] else firsts
        names = np.fromiter((first + name for first in firsts for name in self._names), object)

        def read(start: int, stop: int) -> Iterator[Instances]:
            done = start // count
            for batch in source.read(done, -(-stop // count)):
                end = min(stop, (done + len(batch)) * count)
                for first in range(max(start, done * count), end, size):
                    rows = np.arange(first, min(first + size, end))
                    yield replace(batch[rows // count - done], instance=names[rows])
                done += len(batch)

        return InstanceSource(names, read)

    def match(
        self, names: NDArray[Any], order: Integers | None, loads: InstanceSource | None
    ) -> tuple[NDArray[Any], Integers]:
        """Call once. Gives the names without their outages, and each instance's among those.

        Args:
            names: those of `repeated(loads)`; or with no `loads`, those of some dispatches.
            order: the positions among them that the batches will hold; None for all.
            loads: what was repeated, if anything.
        """
        if loads is not None:
            positions = np.arange(len(names)) if order is None else order
            rows, self._turns = np.divmod(positions, len(self._names))
            return loads.names, rows
        turn_of, row_of = {name: turn for turn, name in enumerate(self._names)}, dict[str, int]()
        rows, self._turns = np.empty((2, len(names)), np.int64)
        for position, name in enumerate(names):
            first, _, outage = str(name).rpartition(_BETWEEN)
            if outage not in turn_of:
                raise InputError(
                    "with n-1, a dispatch's name must end in its outage, as in "
                    f"`noon{_BETWEEN}{self._names[-1]}`, but one is called {name}"
                )
            rows[position] = row_of.setdefault(first or "0", len(row_of))
            self._turns[position] = turn_of[outage]
        return np.array(list(row_of), object), rows

    def applied(self, batch: Instances, start: int) -> Instances:
        """The batch that begins at this position, with its outages on top of its own."""
        network = self._network
        is_out = np.zeros((len(batch), network.branches + network.generators), bool)
        for row, turn in enumerate(self._turns[start : start + len(batch)].tolist()):
            is_out[row, self._outages[turn]] = True
        flags = zip(("branch_out", "gen_out"), np.hsplit(is_out, [network.branches]), strict=True)
        outages = {name: values | batch.changes.get(name, False) for name, values in flags}
        changes: dict[str, NDArray[Any]] = {**batch.changes, **outages}
        if self._moves_voltages:
            changes |= voltage_changes(network, changes)
        return replace(batch, changes=changes)
