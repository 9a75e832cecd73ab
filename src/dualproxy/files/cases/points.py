"""The operating point that a case or a solver's result holds."""

from typing import Any, NamedTuple

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.matrices import CaseMatrices, Matrix
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network

# Stored values that meet the balance to this share of the load were solved for, not guessed.
_SOLVED = 1e-3
_DC_COLUMNS = {"dc_p": "PF", "dc_qf": "QF", "dc_qt": "QT"}


class BareResult(NamedTuple):
    """A solution without its grid or loads. It has a row for each element in service."""

    source: str
    bus: Matrix
    gen: Matrix
    dcline: Matrix


def point_of(case: CaseMatrices | BareResult, network: Network) -> Dispatches:
    """As it is stored, with NaN where a value is missing."""

    def rows(matrix: Matrix, known: Any, wanted: Any) -> Matrix:
        if isinstance(case, BareResult):
            for number in np.setxor1d(known, wanted).astype(int):
                has = "has" if number in known else "lacks"
                raise InputError(
                    f"{case.source}: not a result of this case: it {has} {matrix.name} {number}"
                )
        return matrix.rows(positions(known, wanted)) if len(wanted) else matrix

    bus = rows(case.bus, case.bus["BUS_I"], network.bus_id)
    gen = rows(case.gen, case.gen.numbers, network.gen_row)
    dcline = rows(case.dcline, case.dcline.numbers, network.dc_row)
    unit, va = network.base_mva if gen.is_per_unit else 1, bus.unchecked("VA")
    arrays = {name: gen.unchecked(name.upper()) * unit for name in ("pg", "qg")}
    arrays |= {"vm": bus.unchecked("VM"), "va": np.degrees(va) if bus.is_per_unit else va}
    if network.dc_lines:
        arrays |= {name: dcline.unchecked(column) for name, column in _DC_COLUMNS.items()}
    return Dispatches(**{name: values[None] for name, values in arrays.items()})


def is_flat(point: Dispatches) -> bool:
    """Whether its angles are all the same or missing, as starting values are."""
    angles = point.arrays["va"]
    return len(np.unique(angles[np.isfinite(angles)])) <= 1


def is_balanced(network: Network, point: Dispatches) -> bool:
    load = abs(network.pd + 1j * network.qd).sum() + abs(point.pg).sum()
    return bool(abs(imbalance(network, point)).sum() * network.base_mva <= _SOLVED * load)


def end_flows(network: Network, point: Dispatches) -> tuple[Any, Any]:
    """The complex power into each branch at its from end and its to end, per unit."""
    from dualproxy.grid.admittances import branch_admittances  # which imports SciPy

    ff, ft, tf, tt = branch_admittances(network)
    voltage = point.vm[0] * np.exp(1j * np.radians(point.arrays["va"][0]))
    start, end = voltage[network.from_bus], voltage[network.to_bus]
    return start * np.conj(ff * start + ft * end), end * np.conj(tf * start + tt * end)


def imbalance(network: Network, point: Dispatches) -> Any:
    """The complex power that each bus lacks, per unit."""
    values = {name: rows[0] / network.base_mva for name, rows in point.arrays.items()}
    lacking = (network.pd + 1j * network.qd) / network.base_mva
    lacking += (network.gs - 1j * network.bs) * point.vm[0] ** 2
    np.subtract.at(lacking, network.gen_bus, values["pg"] + 1j * values["qg"])
    np.add.at(lacking, [network.from_bus, network.to_bus], end_flows(network, point))
    if network.dc_lines:
        delivered = values["dc_p"] * (1 - network.dc_loss_share) - network.dc_loss_fixed
        injected = [1j * values["dc_qf"] - values["dc_p"], 1j * values["dc_qt"] + delivered]
        np.subtract.at(lacking, network.dc_ends.T, injected)
    return lacking
