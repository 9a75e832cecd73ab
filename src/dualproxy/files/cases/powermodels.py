"""PowerModels' network data, and its results. The problem is that of `solve_opf`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.costs import MAX_COST_POINTS
from dualproxy.files.cases.fields import is_harmless, refusal
from dualproxy.files.cases.matrices import (
    PIECEWISE_LINEAR,
    CaseMatrices,
    Matrix,
    end_shunts,
    sum_at_buses,
    with_flow_limits,
)
from dualproxy.files.cases.points import BareResult
from dualproxy.files.cases.powermodels_components import (
    KEYS,
    Components,
    FileUnits,
    components_of,
    is_number,
)
from dualproxy.grid.arrays import Floats

_SETTINGS = "baseMVA per_unit multinetwork multiinfrastructure basic_network source_version"
_SETTINGS += " time_elapsed"


def is_powermodels(data: Mapping[str, Any]) -> bool:
    return "per_unit" in data or "nw" in data or isinstance(data.get("bus"), Mapping)


def is_result(data: Mapping[str, Any]) -> bool:
    """What `solve_opf` returns, or its entry `solution`."""
    buses = data.get("bus")
    first = next(iter(buses.values()), None) if isinstance(buses, Mapping) else None
    is_solution = isinstance(first, Mapping) and not first.keys() & {"bus_i", "bus_type", "vmin"}
    return is_solution or ("termination_status" in data and "solution" in data)


def matrices_of_data(source: str, data: Mapping[str, Any]) -> CaseMatrices:
    units = _units(source, data)
    _check_top_level(source, data)
    bus, load, shunt, gen, branch, dcline = (components_of(source, data, kind) for kind in KEYS)
    gen, dcline = gen.in_service("gen_status"), dcline.in_service("br_status")
    return CaseMatrices(
        source,
        float(data["baseMVA"]),
        bus=_bus_matrix(bus, load.in_service("status"), shunt.in_service("status"), units),
        gen=_gen_matrix(gen, units),
        gencost=_cost_matrix(gen, "gencost", units),
        branch=_branch_matrix(branch.in_service("br_status"), units),
        dcline=_dc_line_matrix(dcline, units),
        dclinecost=_cost_matrix(dcline, "dclinecost", units),
        bus_names=[_name_of(number, record) for number, record in bus.records.items()],
        has_results=bool(np.nan_to_num(branch.result("pf")).any()),
    )


def result_of(source: str, data: Mapping[str, Any]) -> BareResult:
    solution = data.get("solution", data)
    if not (isinstance(solution, Mapping) and solution.keys() & {"bus", "nw", "it"}):
        raise InputError(f"{source}: holds no solution ({data.get('termination_status')})")
    units = _units(source, solution)
    kinds = ("bus", "gen", "dcline")
    bus, gen, dcline = (components_of(source, solution, kind).solved(units) for kind in kinds)
    return BareResult(source, bus.with_columns(BUS_I=bus.numbers), gen, dcline)


def _units(source: str, data: Mapping[str, Any]) -> FileUnits:
    if data.get("multinetwork") or "nw" in data or "it" in data:
        raise InputError(
            f"{source}: a PowerModels multinetwork is several cases; save one entry of nw, "
            "with baseMVA and per_unit"
        )
    if not isinstance(data.get("per_unit"), bool):
        raise InputError(f"{source}: per_unit must be true or false, since it sets the units")
    if not is_number(data.get("baseMVA")):
        raise InputError(f"{source}: baseMVA must be a number")
    return (
        FileUnits(float(data["baseMVA"]), math.degrees(1)) if data["per_unit"] else FileUnits(1, 1)
    )


def _check_top_level(source: str, data: Mapping[str, Any]) -> None:
    unknown = [
        name
        for name, value in data.items()
        if name not in (*KEYS, *_SETTINGS.split())
        and not is_harmless(name, value)
        and not (name in ("storage", "switch") and _all_switched_off(value))
    ]
    if unknown:
        raise InputError(f"{source}: {refusal(unknown)}")


def _all_switched_off(components: Any) -> bool:
    return isinstance(components, Mapping) and all(
        isinstance(record, Mapping) and 0 in (record.get("status"), record.get("state"))
        for record in components.values()
    )


def _bus_matrix(bus: Components, load: Components, shunt: Components, units: FileUnits) -> Matrix:
    """PowerModels fixes every reference bus at the angle 0."""
    bus.check_keys()
    matrix = bus.solved(units)
    if not len(matrix):
        raise InputError(f"{bus.source}: there is no bus")

    def at_buses(parts: Components, key: str) -> Floats:
        buses = positions(matrix.numbers, parts.column(f"{parts.kind}_bus"))
        parts.matrix(parts.kind).require(buses >= 0, "its bus is not one of the buses")
        return sum_at_buses(parts.column(key) * units.power + 0.0, buses, len(matrix))

    matrix.require(bus.column("bus_i") == matrix.numbers, "bus_i is another number")
    return matrix.with_columns(
        BUS_I=matrix.numbers,
        BUS_TYPE=bus.column("bus_type"),
        PD=at_buses(load, "pd"),
        QD=at_buses(load, "qd"),
        GS=at_buses(shunt, "gs"),
        BS=at_buses(shunt, "bs"),
        VMIN=bus.column("vmin"),
        VMAX=bus.column("vmax"),
        BUS_AREA=bus.result("area"),
        ZONE=bus.result("zone"),
    )


def _name_of(number: int, bus: Mapping[str, Any]) -> str:
    name = bus.get("name")
    return name if isinstance(name, str) and name.strip() != str(number) else ""


def _gen_matrix(gen: Components, units: FileUnits) -> Matrix:
    for number, record in gen.records.items():
        if "cost" not in record:
            raise InputError(f"{gen.place(number)}: cost is missing; an OPF needs costs")
    return gen.solved(units).with_columns(
        GEN_BUS=gen.column("gen_bus"),
        GEN_STATUS=1,
        PMIN=gen.column("pmin", -np.inf) * units.power,
        PMAX=gen.column("pmax", np.inf) * units.power,
        QMIN=gen.column("qmin", -np.inf) * units.power,
        QMAX=gen.column("qmax", np.inf) * units.power,
    )


def _cost_matrix(parts: Components, name: str, units: FileUnits) -> Matrix:
    """The list `cost` counts, whatever `ncost` says. A DC line may have none."""
    rows = []
    for number, record in parts.records.items():
        cost, model = record.get("cost", []), record.get("model", None if "cost" in record else 2)
        if not (isinstance(cost, list) and all(map(is_number, [model, *cost]))):
            raise InputError(f"{parts.place(number)}: model must be 1 or 2, and cost a list")
        if len(cost) > 2 * MAX_COST_POINTS:
            raise InputError(f"{parts.place(number)}: over the limit of {MAX_COST_POINTS} points")
        values = np.array(cost, dtype=np.float64)
        if model == PIECEWISE_LINEAR:
            values[::2] *= units.power
            rows.append([model, len(values) / 2, *values])
        else:
            values /= units.power ** np.arange(len(values))[::-1]
            rows.append([model, len(values), *values])
    table = np.zeros((len(rows), max(map(len, rows), default=2)))
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return parts.matrix(name).with_columns(MODEL=table[:, 0], NCOST=table[:, 1], COST=table[:, 2:])


def _branch_matrix(branch: Components, units: FileUnits) -> Matrix:
    return branch.matrix("branch").with_columns(
        F_BUS=branch.column("f_bus"),
        T_BUS=branch.column("t_bus"),
        BR_R=branch.column("br_r"),
        BR_X=branch.column("br_x"),
        **end_shunts(*map(branch.column, ("g_fr", "b_fr", "g_to", "b_to"))),
        RATE_A=branch.column("rate_a", np.inf, may_lack=True) * units.power,
        TAP=branch.column("tap"),
        SHIFT=branch.column("shift") * units.angle,
        BR_STATUS=1,
        ANGMIN=branch.column("angmin", -np.inf) * units.angle,
        ANGMAX=branch.column("angmax", np.inf) * units.angle,
    )


def _dc_line_matrix(dcline: Components, units: FileUnits) -> Matrix:
    """PowerModels limits the power that a line takes from each of its two buses."""

    def limit(key: str) -> Floats:
        return dcline.column(key, -np.inf if "min" in key else np.inf) * units.power

    fixed, share = dcline.column("loss0") * units.power, dcline.column("loss1")
    matrix = dcline.solved(units).with_columns(
        F_BUS=dcline.column("f_bus"),
        T_BUS=dcline.column("t_bus"),
        BR_STATUS=1,
        QMINF=-limit("qmaxf"),
        QMAXF=-limit("qminf"),
        QMINT=-limit("qmaxt"),
        QMAXT=-limit("qmint"),
        LOSS0=fixed,
        LOSS1=share,
    )
    matrix.require((share < 1) & (fixed >= 0), "loss1 must be below 1, and loss0 not negative")
    low = np.maximum(limit("pminf"), (fixed - limit("pmaxt")) / (1 - share))
    high = np.minimum(limit("pmaxf"), (fixed - limit("pmint")) / (1 - share))
    return with_flow_limits(matrix, low, high)
