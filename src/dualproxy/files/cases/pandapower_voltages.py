"""The cells of a pandapower net that its buses' voltage limits come from."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dualproxy.files.cases.matrices import ISOLATED, CaseMatrices
from dualproxy.files.cases.pandapower_elements import Conversion
from dualproxy.grid.labels import (
    NO_VOLTAGE_LIMITS,
    NetLabels,
    VoltageCell,
    VoltageDoubt,
    VoltageRules,
)
from dualproxy.grid.voltage_limits import HELD, deciding_cells

_RANGE = ["min_vm_pu", "max_vm_pu"]
_TOO_WIDE = 1e9
Cells = dict[int, list[VoltageCell]]


def voltage_rules(posed: Conversion, case: CaseMatrices, labels: NetLabels) -> VoltageRules:
    """They are checked against the limits that the installed pandapower has given the buses."""
    limits = zip(case.bus["VMIN"].tolist(), case.bus["VMAX"].tolist(), strict=True)
    read = dict(zip(case.bus.numbers.tolist(), limits, strict=True))
    stated, fused = _of_generators(posed, labels), _of_buses(posed)
    cells: Cells = {}
    doubts: dict[int, VoltageDoubt] = {}
    for bus, own in fused.items():
        given = stated.get(bus, [])
        if bus not in read or (not given and len(own) == 1):
            continue
        low, high = deciding_cells([own[0], *given])
        if (low.least, high.most) != read[bus]:
            doubts[bus] = _doubt([*own, *given], read[bus], bus)
        elif given and any(_limits(cell) != _limits(own[0]) for cell in (*own, *given)):
            cells[bus] = [own[0], *given]
        if len(set(map(_limits, own))) > 1:
            # Which of the fused buses gives its limits depends on where the generators are.
            doubts[bus] = _doubt([*own, *given], read[bus], bus)
            doubts |= dict.fromkeys(_inner_buses_of(posed, labels, bus), doubts[bus])
    if _may_mix_up_gens(stated, fused):
        ranges = {bus: [cell for cell in stated[bus] if not cell.column] for bus in stated}
        least = min(cell.least for given in ranges.values() for cell in given)
        for bus in filter(ranges.get, stated):
            doubts[bus] = _doubt([*fused[bus], *stated[bus]], (least, read[bus][1]), None)
    is_on = case.bus["BUS_TYPE"] != ISOLATED
    supplied = set(case.bus.numbers[is_on].tolist())
    return VoltageRules(cells, {bus: doubt for bus, doubt in doubts.items() if bus in supplied})


def _limits(cell: VoltageCell) -> tuple[float, float]:
    return cell.least, cell.most


def _doubt(cells: list[VoltageCell], also: tuple[float, float], at: int | None) -> VoltageDoubt:
    lows, highs = zip(also, *map(_limits, cells), strict=True)
    low, high = NO_VOLTAGE_LIMITS
    return VoltageDoubt(max(low, min(lows)), min(high, max(highs)), at)


def _rows(
    posed: Conversion, table: Any, buses: Any, columns: list[str]
) -> Iterator[tuple[int, int, float | None, float | None]]:
    """Each row's bus by our number, its index, and its two cells."""
    values = table.reindex(columns=columns).astype(float).to_numpy().T.tolist()
    low, high = ([None if math.isnan(cell) else cell for cell in cells] for cells in values)
    ours = posed.bus_id[posed.bus_rows(buses)]
    return zip(ours.tolist(), table.index.tolist(), low, high, strict=True)


def _of_buses(posed: Conversion) -> Cells:
    """Of fused buses, the one whose limits `runopp` takes is the first."""
    table, merged = posed.net.bus, posed.net._pd2ppc_lookups["merged_bus"]
    table = table.iloc[np.argsort(merged[table.index], kind="stable")]
    found: Cells = {}
    for bus, index, low, high in _rows(posed, table, table.index, _RANGE):
        found.setdefault(bus, []).append(VoltageCell(("bus", index), 0, "", low, high))
    return found


def _of_generators(posed: Conversion, labels: NetLabels) -> Cells:
    """In the order in which `runopp` reads them."""
    gen, ext_grid = posed.in_use("gen"), posed.in_use("ext_grid")
    if "controllable" in ext_grid:
        ext_grid = ext_grid[~ext_grid.controllable.astype(bool)]
    fixed = gen[~gen.controllable.astype(bool)] if "controllable" in gen else gen[:0]
    row_of = {element: row for row, element in labels.generators.items()}
    found: Cells = {}
    for name, table, column in (
        ("ext_grid", ext_grid, HELD),
        ("gen", gen, ""),
        ("gen", fixed, HELD),
    ):
        if not column and not (table.columns.isin(_RANGE)).any():
            continue
        for bus, index, low, high in _rows(
            posed, table, table.bus, [HELD] * 2 if column else _RANGE
        ):
            if not column:  # a missing column changes nothing, and nor does a range too wide
                low = low if _RANGE[0] in table else -_TOO_WIDE
                high = high if _RANGE[1] in table else _TOO_WIDE
            row = row_of.get((name, index), 0)
            element = (name, index) if row else ("bus", bus)  # the end of a DC line has no row
            found.setdefault(bus, []).append(VoltageCell(element, row, column, low, high))
    return found


def _inner_buses_of(posed: Conversion, labels: NetLabels, bus: int) -> Iterator[int]:
    """Those that copy this one's limits."""
    for inner, (_, (name, index)) in labels.inner_buses.items():
        if column := {"trafo3w": "hv_bus", "xward": "bus"}.get(name):
            parent = posed.bus_rows([posed.net[name].at[index, column]])
            yield from [inner] * bool(posed.bus_id[parent[0]] == bus)


def _may_mix_up_gens(stated: Cells, fused: Cells) -> bool:
    """Once a gen's lower limit is too wide for its bus, pandapower picks the gens whose lower
    limits count by their upper ones. Unless both are the same gens, the values go astray."""
    too_wide = set()
    for bus, given in stated.items():
        before = [*fused[bus], *(cell for cell in given if cell.element[0] == "ext_grid")]
        too_wide |= {
            (cell.low is not None and 0 <= cell.low < other.least, (cell.high or 0) > other.most)
            for cell in given
            for other in before
            if not cell.column
        }
    return any(low for low, _ in too_wide) and any(low != high for low, high in too_wide)
