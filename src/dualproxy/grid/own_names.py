"""Our names of elements and limits, as the case's own user knows them.

Results are found and kept under our names. They are put into the user's terms only to be shown.
"""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.instances import Instances
from dualproxy.grid.labels import TAKE_POWER, Element, NetLabels
from dualproxy.grid.limits import element_numbers
from dualproxy.grid.network import Network
from dualproxy.grid.voltage_limits import named_without, voltage_setters

# As `Limit.at` and the plain causes write them.
_MENTION = re.compile(
    r"\b(?P<kind>[Bb]us|generator|branch|DC line) (?P<number>\d+)"
    r"(?P<limit> (?P<quantity>[a-z ]+?) limit(?: \((?P<end>from|to) end\))?)?"
    r"|\b[Bb]uses (?P<buses>\d+(?:, \d+)* and \d+)"
)
_OTHER_SIDE = {"lower": "upper", "upper": "lower"}
_WINDINGS = ("hv", "mv", "lv")


def has_own_names(network: Network) -> bool:
    return bool(network.labels.net or network.labels.bus_names)


def lost_setters(network: Network, instances: Instances) -> NDArray[Any]:
    """For each instance, the generators whose outage has changed its voltage limits.

    Their positions are one text, so that they can be a column of a table.
    """
    lost = np.full(len(instances), "", object)
    if instances.changes.keys() >= {"gen_out", "vmin"}:
        for row, generator in np.argwhere(instances.changes["gen_out"] & voltage_setters(network)):
            lost[row] += f"{generator} "
    return lost


def _without(network: Network, lost: str) -> Network:
    return named_without(network, tuple(map(int, lost.split()))) if lost else network


def in_own_terms(network: Network, text: str, lost: str = "") -> str:
    """Such as `net.line 0 current limit (from end)`, for `branch 1 current limit (from end)`.

    `lost` is the instance's entry in `lost_setters`.
    """
    if not has_own_names(network):
        return text
    network = _without(network, lost)

    def translated(found: re.Match[str]) -> str:
        if found["buses"]:
            return re.sub(r"\d+", lambda bus: _bus(network, int(bus[0])), found["buses"])
        name, limit = _parts(network, found)
        return f"B{name[1:]}{limit}" if found["kind"] == "Bus" and name[0] == "b" else name + limit

    return _MENTION.sub(translated, text)


def own_elements(
    network: Network, *columns: Sequence[str] | NDArray[Any], lost: NDArray[Any] | None = None
) -> NDArray[Any] | None:
    """For each row, the element that the first of its texts to begin with one names.

    None if the case has no names of its own.
    """
    if not has_own_names(network):
        return None

    @cache
    def element(out: str, *texts: str) -> str:
        for found in map(_MENTION.match, texts):
            if found and found["kind"]:
                return _parts(_without(network, out), found)[0]
        return ""

    rows = zip([""] * len(columns[0]) if lost is None else lost, *columns, strict=True)
    return np.array([element(*row) for row in rows], object)


def own_name(network: Network, kind: str, number: int) -> str:
    """Of a bus, or of a generator, branch or DC line by its row."""
    if kind == "bus":
        return _bus(network, number)
    net, names = network.labels.net, network.labels.bus_names
    if net:
        rows = {"generator": net.generators, "branch": net.branches, "DC line": net.dc_lines}[kind]
        return _in_net(net, rows[number]) if number in rows else f"{kind} {number}"
    ends = {
        "generator": [network.gen_bus],
        "branch": [network.from_bus, network.to_bus],
        "DC line": [network.dc_from_bus, network.dc_to_bus],
    }[kind]
    is_it = element_numbers(network, kind) == number
    buses = [bus for end in ends for bus in network.bus_id[end[is_it]].tolist()]
    places = " to ".join(names.get(bus, f"bus {bus}") for bus in buses)
    where = f" ({'at ' * (kind == 'generator')}{places})" if names.keys() & buses else ""
    return f"{kind} {number}{where}"


def _bus(network: Network, number: int) -> str:
    if (net := network.labels.net) is None:
        name = network.labels.bus_names.get(number)
        return f"bus {number} ({name})" if name else f"bus {number}"
    if number in net.inner_buses:
        part, element = net.inner_buses[number]
        return f"{_in_net(net, element)} {part}"
    return _in_net(net, ("bus", number))


def _in_net(net: NetLabels, element: Element) -> str:
    table, index = element
    name = net.names.get(table, {}).get(index)
    return f"net.{table} {index}" + f" ({name})" * bool(name)


def _parts(network: Network, found: re.Match[str]) -> tuple[str, str]:
    """The element's name, and the words for its limit."""
    kind, number, limit = found["kind"].replace("Bus", "bus"), int(found["number"]), found["limit"]
    name, net = own_name(network, kind, number), network.labels.net
    if net is None or not limit:
        return name, limit or ""
    quantity, _, side = found["quantity"].rpartition(" ")
    if kind == "bus" and side in _OTHER_SIDE:
        setters = net.upper_voltages if side == "upper" else net.lower_voltages
        if number in setters:
            element, column = setters[number]
            if column == "vm_pu":
                return f"{_in_net(net, element)} vm_pu", f", as the voltage's {side} limit"
            return _in_net(net, element), limit
    elif kind == "generator" and side in _OTHER_SIDE and number in net.generators:
        table, index = net.generators[number]
        if table in TAKE_POWER:
            return name, f" {quantity} {_OTHER_SIDE[side]} limit"
        if table == "gen" and index in net.fixed_gens and quantity == "active power":
            return f"{name} p_mw", f", as the output's {side} limit"
    elif found["end"] and kind == "branch" and number in net.branches:
        return name, f" {found['quantity']} limit ({_end(net, number, found['end'])})"
    return name, limit


def _end(net: NetLabels, row: int, end: str) -> str:
    element = net.branches[row]
    if element[0] == "trafo3w":
        rows = [other for other, owner in net.branches.items() if owner == element]
        return f"{_WINDINGS[rows.index(row)]} winding"
    return {"from": "hv end", "to": "lv end"}[end] if element[0] == "trafo" else f"{end} end"
