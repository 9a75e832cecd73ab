"""One JSON file of OPFData: a whole grid and its solution, per unit and in radians."""

import codecs
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import network_of
from dualproxy.files.cases.matrices import ISOLATED, end_shunts, numbered_case, sum_at_buses
from dualproxy.files.cases.points import point_of
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network

# In MATPOWER's names where it has the column.
_NODES = {
    "bus": "BASE_KV BUS_TYPE VMIN VMAX",
    "generator": "MBASE PG PMIN PMAX QG QMIN QMAX VG c2 c1 c0",
    "load": "PD QD",
    "shunt": "BS GS",
}
_BRANCHES = {
    "ac_line": "ANGMIN ANGMAX b_fr b_to BR_R BR_X RATE_A RATE_B RATE_C",
    "transformer": "ANGMIN ANGMAX BR_R BR_X RATE_A RATE_B RATE_C TAP SHIFT b_fr b_to",
}
_LINKS = ("generator_link", "load_link", "shunt_link")


class Example(NamedTuple):
    network: Network  # with lines before transformers
    solution: Dispatches | None


def parse_example(source: str, text: bytes) -> Example:
    document = from_json(text.removeprefix(codecs.BOM_UTF8))  # over twice as fast as `json`
    grid, solution = document["grid"], document.get("solution")
    _check_keys(grid, {"nodes", "edges", "context"})
    _check_keys(grid["nodes"], set(_NODES))
    _check_keys(grid["edges"], {*_BRANCHES, *_LINKS})
    base = np.array(grid["context"], dtype=np.float64).item()
    bus, gen, load, shunt = (_columns(grid["nodes"][k], k, names) for k, names in _NODES.items())
    count = len(bus["BUS_TYPE"])
    if (bus["BUS_TYPE"] == ISOLATED).any():
        raise InputError("buses of type 4 are not read in a dataset")

    gen_bus, load_bus, shunt_bus = (
        _buses_of(grid["edges"], kind, len(grid["nodes"][kind]), count)
        for kind in ("generator", "load", "shunt")
    )
    gen["GEN_BUS"] = gen_bus.astype(np.float64) + 1
    bus |= {name: sum_at_buses(load[name] * base, load_bus, count) for name in load}
    bus |= {name: sum_at_buses(shunt[name], shunt_bus, count) for name in shunt}
    lines, transformers = (_branches(grid["edges"][kind], kind) for kind in _BRANCHES)
    branch = {name: np.concatenate([lines[name], transformers[name]]) for name in lines}
    if solution:
        bus |= _columns(solution["nodes"]["bus"], "bus of the solution", "VA VM")
        gen |= _columns(solution["nodes"]["generator"], "generator of the solution", "PG QG")
        if (len(bus["VM"]), len(gen["PG"])) != (count, len(gen_bus)):
            raise InputError("the solution has other buses or generators than the grid")
    case = numbered_case(source, base, True, bus=bus, gen=gen, branch=branch, gencost=gen)
    network = network_of(case)
    return Example(network, point_of(case, network) if solution else None)


def _check_keys(part: Mapping[str, Any], known: set[str]) -> None:
    for key in sorted(set(part) - known):
        raise InputError(f"the grid's {key} is not known, and may change the OPF")


def _columns(rows: Any, kind: str, names: str) -> dict[str, Floats]:
    columns = names.split()
    table = np.array(rows, dtype=np.float64) if rows else np.zeros((0, len(columns)))
    if table.shape[1:] != (len(columns),):
        raise InputError(f"each {kind} must have the {len(columns)} values {names}")
    return dict(zip(columns, table.T, strict=True))


def _buses_of(edges: Mapping[str, Any], kind: str, count: int, buses: int) -> Integers:
    link = edges[f"{kind}_link"]
    if sorted(link["senders"]) != list(range(count)) or len(link["receivers"]) != count:
        raise InputError(f"{kind}_link must give each {kind} one bus")
    indices = np.array(link["receivers"], dtype=np.float64)
    if not np.isin(indices, np.arange(buses)).all():
        raise InputError(f"a {kind} is at a bus that is not one of 0 to {buses - 1}")
    return indices.astype(np.int64)[np.argsort(link["senders"])]


def _branches(edges: Mapping[str, Any], kind: str) -> dict[str, Floats]:
    data = _columns(edges["features"], kind, _BRANCHES[kind])
    start, end = np.array([edges["senders"], edges["receivers"]], dtype=np.float64) + 1
    if len(start) != len(data["BR_R"]):
        raise InputError(f"{kind} has {len(start)} pairs of buses for {len(data['BR_R'])} rows")
    zeros = np.zeros(len(start))
    shunts = end_shunts(zeros, data["b_fr"], zeros, data["b_to"])
    return {"F_BUS": start, "T_BUS": end, "TAP": zeros, "SHIFT": zeros} | data | shunts
