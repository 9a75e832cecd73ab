"""The result tables of a pandapower net, as the columns of a solved case."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.matrices import CaseMatrices, Matrix
from dualproxy.grid.arrays import Floats
from dualproxy.grid.labels import TAKE_POWER, Element

# What the results call the from end and the to end of each branch that an element is made of.
_ENDS: dict[str, list[tuple[str | None, str]]] = {
    "line": [("from", "to")],
    "trafo": [("hv", "lv")],
    "trafo3w": [("hv", "internal"), ("internal", "mv"), ("internal", "lv")],
    "xward": [(None, "internal")],
}
_DC_COLUMNS = {"PF": ("p_from_mw", 1), "QF": ("q_from_mvar", -1), "QT": ("q_to_mvar", -1)}


def with_results(
    case: CaseMatrices, net: Any, generators: Mapping[int, Element], branches: Mapping[int, Element]
) -> CaseMatrices:
    """A value is NaN where the net has no result."""
    bus = _with_voltages(case, net, branches)
    elements = [generators[number] for number in case.gen.numbers]
    signs = np.array([-1 if name in TAKE_POWER else 1 for name, _ in elements])
    pg, qg = (signs * _results(net, elements, column) for column in ("p_mw", "q_mvar"))

    # The results of an extended ward leave out its inner source, which feeds only its branch.
    branch_of = {element: row for row, element in enumerate(branches.values())}
    voltage = bus.unchecked("VM") * np.exp(1j * np.radians(bus.unchecked("VA")))
    for row in [row for row, (name, _) in enumerate(elements) if name == "xward"]:
        branch = case.branch.rows(np.array([branch_of[elements[row]]]))
        outer, inner = voltage[positions(bus["BUS_I"], [branch["F_BUS"], branch["T_BUS"]])]
        power = inner * np.conj((inner - outer) / (branch["BR_R"] + 1j * branch["BR_X"]))
        pg[row], qg[row] = 0, power.imag.item() * case.base_mva

    lines = [("dcline", label) for label in net.dcline.index[case.dcline.numbers - 1]]
    flows = {name: sign * _results(net, lines, key) for name, (key, sign) in _DC_COLUMNS.items()}
    return replace(
        case,
        bus=bus,
        gen=case.gen.with_columns(PG=pg, QG=qg),
        dcline=case.dcline.with_columns(**flows),
        has_results=bool(np.isfinite(voltage).any()),
        may_ignore_shifts=True,
    )


def _with_voltages(case: CaseMatrices, net: Any, branches: Mapping[int, Element]) -> Matrix:
    """An inner bus, such as a star point or an open end, has its result with its branch."""
    buses = [("bus", number) for number in case.bus.numbers]
    vm, va = (_results(net, buses, column) for column in ("vm_pu", "va_degree"))
    is_inner = ~np.isin(case.bus.numbers, net.bus.index)
    for name, parts in _ENDS.items():
        rows = np.array([row for row, (of, _) in enumerate(branches.values()) if of == name], int)
        elements = [(name, label) for label in net[name].index]
        for part, ends in zip(np.split(rows, len(parts)), parts, strict=True):
            for column, end in zip(("F_BUS", "T_BUS"), ends, strict=True):
                at = positions(case.bus.numbers, case.branch[column][part])
                is_new = (at >= 0) & is_inner[at]
                if end and is_new.any():
                    vm[at[is_new]] = _results(net, elements, f"vm_{end}_pu")[is_new]
                    va[at[is_new]] = _results(net, elements, f"va_{end}_degree")[is_new]
    return case.bus.with_columns(VM=vm, VA=va)


def _results(net: Any, elements: list[Element], column: str) -> Floats:
    tables = {name: net[f"res_{name}"].get(column, {}) for name in dict(elements)}
    values = {name: dict(table.items()) for name, table in tables.items()}
    return np.array([values[name].get(label, np.nan) for name, label in elements], np.float64)
