"""Outages by the names that users give them, and `n-1`, which stands for each in turn."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.limits import MAX_INSTANCES
from dualproxy.files.tables.sources import InstanceSource, instances_per_batch
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Integers
from dualproxy.grid.demand import DEMAND_TABLES
from dualproxy.grid.instances import Instances
from dualproxy.grid.labels import Element
from dualproxy.grid.network import Network

# An extended ward is also a load and a shunt, which no outage takes away.
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
CAN_FAIL = (*_BRANCHES, "ext_grid", "gen", "sgen", "load", "storage")
_INTACT, _BETWEEN = "intact", ": "


def is_every_outage(outages: object) -> bool:
    return isinstance(outages, str) and outages.lower() == "n-1"


def net_outages(network: Network) -> dict[Element, list[int]]:
    """For each element of a net, its positions among the branches followed by the generators."""
    net, found = network.labels.net, dict[Element, list[int]]()
    assert net is not None
    branches = [net.branches[row] for row in network.branch_row.tolist()]
    generators = [net.generators[row] for row in network.gen_row.tolist()]
    for position, element in enumerate([*branches, *generators]):
        if element[0] in CAN_FAIL:
            found.setdefault(element, []).append(position)
    return found


def why_no_outage(network: Network, element: Element) -> str:
    """Of one that is not among `net_outages`. It is empty if the element is out already."""
    net, (table, index) = network.labels.net, element
    assert net is not None
    name, indices = f"net.{table} {index:.15g}", network.demand_index
    if index not in net.names[table]:
        return f"the case has no {name}"
    if (
        table in DEMAND_TABLES
        and index in indices[network.demand_table == DEMAND_TABLES.index(table)]
    ):
        return f"{name} is not controllable; to take it out, give it p_mw and q_mvar 0 in the loads"
    if element in map(net.branches.get, net.bypassed):
        return f"closed switches join the ends of {name}, so it is only a shunt of that bus"
    return f"{name} is no closed switch with an impedance" if table == "switch" else ""


def warn_of_held_voltages(network: Network, generators: Integers) -> None:
    """Of those at these positions, which some instance takes out."""
    if not (net := network.labels.net):
        return
    setters = {
        element for element, _ in (*net.lower_voltages.values(), *net.upper_voltages.values())
    }
    lost = [net.generators[row] for row in np.unique(network.gen_row[generators]).tolist()]
    if names := [f"net.{table} {index}" for table, index in lost if (table, index) in setters]:
        message = f"the voltage that {listed(names)} holds or limits stays so while that is out"
        warnings.warn(message, InputWarning, stacklevel=2)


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
        warn_of_held_voltages(network, np.arange(network.generators))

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
        changes = {name: values | batch.changes.get(name, False) for name, values in flags}
        return replace(batch, changes={**batch.changes, **changes})
