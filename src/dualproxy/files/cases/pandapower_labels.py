"""What a pandapower net calls each part of its network."""

from typing import Any

import numpy as np

from dualproxy.files.cases.converter import plain_name
from dualproxy.files.cases.matrices import CaseMatrices
from dualproxy.files.cases.pandapower_elements import Conversion
from dualproxy.files.cases.pandapower_export import NO_LIMIT
from dualproxy.grid.arrays import Floats
from dualproxy.grid.demand import DEMAND_TABLES
from dualproxy.grid.labels import Element, NetLabels

_OTHER_TABLES = ("bus", "ext_grid", "gen", "line", "trafo", "trafo3w", "impedance", "switch")
_INNER_BUSES = {"trafo3w": "star point", "xward": "inner bus"}


def net_labels(posed: Conversion, case: CaseMatrices, net: Any) -> NetLabels:
    """`net` is as it was given, without the gens that stand for DC lines."""
    was_on, gen = posed.ppci["internal"]["branch_is"], posed.in_use("gen")
    sgen_limits = posed.in_use("sgen").reindex(columns=["min_p_mw", "max_p_mw"]).astype(float)
    sgen_limits = sgen_limits.dropna(how="all").clip(-NO_LIMIT, NO_LIMIT)
    sgen_limits = sgen_limits.fillna({"min_p_mw": -NO_LIMIT, "max_p_mw": NO_LIMIT})
    scalings = [posed.in_use(name).reindex(columns=["scaling"]) for name in DEMAND_TABLES]
    dc_lines = case.dcline.numbers.tolist()
    return NetLabels(
        names={name: _names(net[name]) for name in (*DEMAND_TABLES, *_OTHER_TABLES, "dcline")},
        generators=_plain({row: posed.generators[row] for row in case.gen.numbers}),
        branches=_plain(posed.branches),
        dc_lines=_plain({row: ("dcline", net.dcline.index[row - 1]) for row in dc_lines}),
        inner_buses=_inner_buses(posed, case),
        lower_voltages=_voltage_setters(posed, case, "VMIN", "min_vm_pu"),
        upper_voltages=_voltage_setters(posed, case, "VMAX", "max_vm_pu"),
        scaling=[one for table in scalings for one in table.scaling.astype(float).fillna(1)],
        sgen_limits={index: (low, high) for index, low, high in sgen_limits.itertuples()},
        fixed_gens=gen.index[_is_false(gen, "controllable")].intersection(net.gen.index).tolist(),
        bypassed=case.branch.numbers[was_on & (case.branch["BR_STATUS"] == 0)].tolist(),
    )


def bus_groups(net: Any, column: str) -> dict[int, int]:
    """The buses' areas or zones, if all that are given are whole numbers."""
    import pandas

    given = net.bus.reindex(columns=[column])[column].dropna()
    numbers = pandas.to_numeric(given.astype(object), errors="coerce").astype(float)
    is_whole = (numbers.abs() < 2**53) & (numbers == numbers.round())
    return numbers.astype(np.int64).to_dict() if is_whole.all() else {}


def _plain(elements: dict[Any, Element]) -> dict[int, Element]:
    return {int(row): (name, int(index)) for row, (name, index) in elements.items()}


def _names(table: Any) -> dict[int, str]:
    given = table.reindex(columns=["name"])["name"].dropna()
    names = {index: plain_name(str(name)) for index, name in given.items() if name != index}
    return {int(index): names.get(index, "") for index in table.index}


def _is_false(table: Any, column: str) -> Any:
    return table.reindex(columns=[column])[column].isin([False])


def _inner_buses(posed: Conversion, case: CaseMatrices) -> dict[int, tuple[str, Element]]:
    found = {}
    for ends in (case.branch["F_BUS"], case.branch["T_BUS"]):
        for row in np.flatnonzero(~np.isin(ends, posed.net.bus.index)).tolist():
            name, index = posed.branches[row + 1]
            is_shared = (case.branch["F_BUS"] == ends[row]).sum() > 1 or name == "xward"
            part = _INNER_BUSES[name] if is_shared and name in _INNER_BUSES else "open end"
            found[int(ends[row])] = part, (name, int(index))
    return found


def _voltage_setters(
    posed: Conversion, case: CaseMatrices, limit: str, column: str
) -> dict[int, tuple[Element, str]]:
    """Of the cells that have a bus's limit as their value, the one that `runopp` reads last."""
    net, gen, ext_grid = posed.net, posed.in_use("gen"), posed.in_use("ext_grid")
    gen = gen[gen.index.isin(net.gen.index[: len(net.gen) - 2 * len(net.dcline)])]
    if "controllable" in ext_grid:
        ext_grid = ext_grid[_is_false(ext_grid, "controllable")]
    read: Floats = case.bus[limit]
    limit_at = dict(zip(case.bus.numbers.tolist(), read.tolist(), strict=True))
    # Where several fused buses have the limit, the lowest index stands for them.
    buses = net.bus.assign(bus=net.bus.index).sort_index(ascending=False)
    found: dict[int, tuple[Element, str]] = {}
    for name, table, cell in (
        ("bus", buses, column),
        ("ext_grid", ext_grid, "vm_pu"),
        ("gen", gen, column),
        ("gen", gen[_is_false(gen, "controllable")], "vm_pu"),
    ):
        ours = posed.bus_id[posed.bus_rows(table.bus)].tolist()
        values = table.reindex(columns=[cell])[cell].astype(float)
        for bus, (index, value) in zip(ours, values.items(), strict=True):
            if value == limit_at.get(bus):
                found[bus] = (name, int(index)), cell
    return {bus: setter for bus, setter in found.items() if setter[0] != ("bus", bus)}
