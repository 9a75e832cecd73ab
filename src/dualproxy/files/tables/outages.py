"""Tables of outages, by our rows or by the elements of a pandapower net."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputWarning
from dualproxy.files.containers.table import Chunk
from dualproxy.files.tables.changes import ChangeColumns, ChangeTable, Entries
from dualproxy.files.tables.elements import OUT_OF_SERVICE, net_of
from dualproxy.files.tables.headers import Header
from dualproxy.files.tables.names import (
    distinct,
    optional_naming,
)
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.demand import DEMAND_TABLES
from dualproxy.grid.instances import Instances
from dualproxy.grid.labels import Element
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import own_name
from dualproxy.grid.voltage_limits import limits_without, voltage_changes, voltage_setters

_KINDS = {"branch": "branches", "gen": "generators", "generator": "generators"}
_NO_OUTAGE = ("", "none")
# An extended ward is also a load and a shunt, which no outage takes away.
_BRANCHES = ("line", "trafo", "trafo3w", "impedance", "switch")
_CAN_FAIL = (*_BRANCHES, "ext_grid", "gen", "sgen", "load", "storage")


class OutageTable(ChangeTable):
    """`instance,element,id`. A row's one value is 1 for a branch, and 0 for a generator."""

    def _find_columns(self, header: Header) -> ChangeColumns:
        element, row = header.require("element"), header.require("id")
        return ChangeColumns(optional_naming(header, [element, row]), [element], {"id": row})

    def _read(self, chunk: Chunk) -> tuple[Integers, Integers, Floats]:
        codes, words = distinct(self.table, chunk.labels[-1])
        (numbers,) = chunk.numbers
        positions, is_branch = np.full(len(codes), OUT_OF_SERVICE), np.zeros(len(codes))
        of_net: list[tuple[int, int]] = []
        for code, word in enumerate(str(word).strip().lower() for word in words):
            here = codes == code
            if kind := _KINDS.get(word):
                positions[here] = self._locate(kind, numbers[here], chunk.places[here])
                is_branch[here] = kind == "branches"
            elif word.startswith("net.") and word[4:] in _CAN_FAIL:
                of_net += self._in_net(word[4:], np.flatnonzero(here), chunk)
            else:
                names_nothing = np.isnan(numbers[here]) & (word in _NO_OUTAGE)
                others = ", or one of net." + ", net.".join(_CAN_FAIL)
                others *= self._network.labels.net is not None
                cause = f"element must be `branch` or `gen`{others}, not `{word[:40]}`"
                self._require(chunk.places[here], names_nothing, cause)
        rows, either = np.array(of_net, np.int64).reshape(-1, 2).T
        branches = self._network.branches
        return (
            np.append(np.arange(len(codes)), rows),
            np.append(positions, np.where(either < branches, either, either - branches)),
            np.append(is_branch, either < branches).astype(np.float64)[:, None],
        )

    def _in_net(self, table: str, rows: Integers, chunk: Chunk) -> Iterator[tuple[int, int]]:
        """Each row, with each of its positions among the branches followed by the generators."""
        network, places, indices = self._network, chunk.places[rows], chunk.numbers[0][rows]
        net_of(network, self.table.where(places[0]))
        self._require(places, np.isfinite(indices), f"the net.{table} has no index")
        outages = net_outages(network)
        for row, place, index in zip(rows.tolist(), places, indices.tolist(), strict=True):
            if (element := (table, index)) not in outages:
                if cause := _why_no_outage(network, element):
                    raise self.table.error(cause, place)
                outages[element] = []
            yield from ((row, position) for position in outages[element])

    def _survey(self, entries: Entries, names: NDArray[Any]) -> None:
        self._kinds = np.unique(entries.values)  # every batch must have the same changes
        generators = entries.position[entries.values[:, 0] == 0]
        self._moves_voltages = moves_voltages(self._network, generators)

    def _changes(self, entries: Entries, batch: Instances) -> dict[str, NDArray[Any]]:
        changes, network = dict[str, NDArray[Any]](), self._network
        for is_branch in self._kinds:
            name = "branch_out" if is_branch else "gen_out"
            flags = np.zeros(
                (len(batch), network.branches if is_branch else network.generators), bool
            )
            here = entries.take(entries.values[:, 0] == is_branch)
            flags[here.instance, here.position] = True
            changes[name] = flags | batch.changes.get(name, False)
        if self._moves_voltages:
            return changes | voltage_changes(network, {**batch.changes, **changes})
        return changes


def net_outages(network: Network) -> dict[Element, list[int]]:
    """For each element of a net, its positions among the branches followed by the generators."""
    net, found = network.labels.net, dict[Element, list[int]]()
    assert net is not None
    branches = [net.branches[row] for row in network.branch_row.tolist()]
    generators = [net.generators[row] for row in network.gen_row.tolist()]
    for position, element in enumerate([*branches, *generators]):
        if element[0] in _CAN_FAIL:
            found.setdefault(element, []).append(position)
    return found


def _why_no_outage(network: Network, element: Element) -> str:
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


def moves_voltages(network: Network, generators: Integers) -> bool:
    """Whether outages of those at these positions do. It warns if it is not known how."""
    setters = np.unique(generators[voltage_setters(network)[generators]]).tolist()
    buses = {
        limits.bus
        for generator in setters
        for limits in limits_without(network, [generator])
        if limits.cells is None
    }
    if names := [own_name(network, "bus", bus) for bus in network.bus_id[sorted(buses)].tolist()]:
        way = "that generator out of service" if network.labels.net else "--case"
        message = (
            f"it is not known which voltage limits pandapower gives {listed(names)} while a "
            "generator is out, so they are then the widest that it may give; for exact ones, "
            f"give the net with {way}"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return bool(setters)
