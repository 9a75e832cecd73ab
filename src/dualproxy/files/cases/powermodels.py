"""PowerModels' network data, and its results. The problem is that of `solve_opf`."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.costs import MAX_COST_POINTS
from dualproxy.files.cases.fields import is_empty, is_harmless, refusal
from dualproxy.files.cases.matrices import (
    PIECEWISE_LINEAR,
    CaseMatrices,
    Matrix,
    end_shunts,
    sum_at_buses,
    with_flow_limits,
)
from dualproxy.files.cases.points import BareResult
from dualproxy.grid.arrays import Floats

_SETTINGS = "baseMVA per_unit multinetwork multiinfrastructure basic_network source_version"
_SETTINGS += " time_elapsed"
_COST_KEYS = "model ncost cost startup shutdown"
# For each kind of component, the keys that are modelled or that `solve_opf` does not use.
_KEYS = {
    "bus": "bus_i bus_type vmin vmax vm va vr vi base_kv lam_p lam_q lam_kcl_r lam_kcl_i",
    "load": "load_bus status pd qd",
    "shunt": "shunt_bus status gs bs",
    "gen": f"gen_bus gen_status pmin pmax qmin qmax {_COST_KEYS} pg qg vg mbase pg_cost apf"
    " pc1 pc2 qc1min qc1max qc2min qc2max ramp_agc ramp_10 ramp_30 ramp_q",
    "branch": "f_bus t_bus br_status br_r br_x g_fr g_to b_fr b_to tap shift angmin angmax rate_a"
    " transformer rate_b rate_c c_rating_b c_rating_c pf qf pt qt",
    "dcline": "f_bus t_bus br_status loss0 loss1 pminf pmaxf pmint pmaxt qminf qmaxf qmint qmaxt"
    f" {_COST_KEYS} pf qf pt qt vf vt mp_pmin mp_pmax p_dc_cost",
}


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
    bus, load, shunt, gen, branch, dcline = (_components(source, data, kind) for kind in _KEYS)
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
        has_results=bool(np.nan_to_num(branch.result("pf")).any()),
    )


def result_of(source: str, data: Mapping[str, Any]) -> BareResult:
    solution = data.get("solution", data)
    if not (isinstance(solution, Mapping) and solution.keys() & {"bus", "nw", "it"}):
        raise InputError(f"{source}: holds no solution ({data.get('termination_status')})")
    units = _units(source, solution)
    kinds = ("bus", "gen", "dcline")
    bus, gen, dcline = (_components(source, solution, kind).solved(units) for kind in kinds)
    return BareResult(source, bus.with_columns(BUS_I=bus.numbers), gen, dcline)


@dataclass(frozen=True)
class _Units:
    """The file's units of power and angle, in MW and degrees."""

    power: float
    angle: float


def _units(source: str, data: Mapping[str, Any]) -> _Units:
    if data.get("multinetwork") or "nw" in data or "it" in data:
        raise InputError(
            f"{source}: a PowerModels multinetwork is several cases; save one entry of nw, "
            "with baseMVA and per_unit"
        )
    if not isinstance(data.get("per_unit"), bool):
        raise InputError(f"{source}: per_unit must be true or false, since it sets the units")
    if not _is_number(data.get("baseMVA")):
        raise InputError(f"{source}: baseMVA must be a number")
    return _Units(float(data["baseMVA"]), math.degrees(1)) if data["per_unit"] else _Units(1, 1)


@dataclass(frozen=True)
class _Components:
    source: str
    kind: str
    records: dict[int, Mapping[str, Any]]

    def place(self, number: int) -> str:
        return f'{self.source}: {self.kind} "{number}"'

    def column(self, key: str, if_null: float | None = None, may_lack: bool = False) -> Floats:
        """Julia writes an infinite limit as null."""
        values = []
        for number, record in self.records.items():
            if key not in record and not may_lack:
                raise InputError(f"{self.place(number)}: {key} is missing")
            value = if_null if record.get(key) is None else record[key]
            if not _is_number(value):
                shown = json.dumps(value, default=str)[:40]
                raise InputError(f"{self.place(number)}: {key} must be a number, not {shown}")
            values.append(value)
        return np.array(values, dtype=np.float64)

    def in_service(self, key: str) -> "_Components":
        statuses = zip(self.records.items(), self.column(key), strict=True)
        active = _Components(self.source, self.kind, dict(item for item, on in statuses if on))
        active.check_keys()
        return active

    def check_keys(self) -> None:
        known = {"index", *_KEYS[self.kind].split()}
        for number, record in self.records.items():
            unknown = [
                key
                for key in sorted(record.keys() - known)
                if not (key.startswith("mu_") or key.endswith("_start"))
                and not is_harmless(key, record[key])
            ]
            if unknown:
                raise InputError(f"{self.place(number)}: {refusal(unknown)}")

    def result(self, key: str) -> Floats:
        """NaN where there is none."""
        values = (record.get(key) for record in self.records.values())
        return np.array([value if _is_number(value) else np.nan for value in values], np.float64)

    def matrix(self, name: str) -> Matrix:
        return Matrix(name, {}, np.array(list(self.records), dtype=np.int64), self.place)

    def solved(self, units: _Units) -> Matrix:
        """With the columns that a solution fills."""
        matrix = self.matrix(self.kind)
        if self.kind == "bus":
            # A solve in rectangular voltages leaves the starting values in vm and va.
            voltage = self.result("vr") + 1j * self.result("vi")
            return matrix.with_columns(
                VM=np.where(np.isnan(voltage), self.result("vm"), abs(voltage)),
                VA=np.where(
                    np.isnan(voltage), self.result("va") * units.angle, np.angle(voltage, deg=True)
                ),
            )
        # A DC line's reactive power is what it takes here, and what it injects in MATPOWER.
        signs = {"pg": 1, "qg": 1} if self.kind == "gen" else {"pf": 1, "qf": -1, "qt": -1}
        return matrix.with_columns(
            **{key.upper(): self.result(key) * (sign * units.power) for key, sign in signs.items()}
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63)


def _check_top_level(source: str, data: Mapping[str, Any]) -> None:
    unknown = [
        name
        for name, value in data.items()
        if name not in (*_KEYS, *_SETTINGS.split())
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


def _components(source: str, data: Mapping[str, Any], kind: str) -> _Components:
    """In the order of their numbers, which a JSON file does not keep."""
    given = {} if is_empty(data.get(kind)) else data[kind]
    is_sound = isinstance(given, Mapping) and all(
        str(key).isdecimal() and len(str(key)) < 16 and isinstance(record, Mapping)
        for key, record in given.items()
    )
    if not is_sound or len({int(key) for key in given}) != len(given):
        raise InputError(f"{source}: {kind} must map each component's number to its data")
    return _Components(source, kind, {int(key): given[key] for key in sorted(given, key=int)})


def _bus_matrix(bus: _Components, load: _Components, shunt: _Components, units: _Units) -> Matrix:
    """PowerModels fixes every reference bus at the angle 0."""
    bus.check_keys()
    matrix = bus.solved(units)
    if not len(matrix):
        raise InputError(f"{bus.source}: there is no bus")

    def at_buses(parts: _Components, key: str) -> Floats:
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
    )


def _gen_matrix(gen: _Components, units: _Units) -> Matrix:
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


def _cost_matrix(parts: _Components, name: str, units: _Units) -> Matrix:
    """The list `cost` counts, whatever `ncost` says. A DC line may have none."""
    rows = []
    for number, record in parts.records.items():
        cost, model = record.get("cost", []), record.get("model", None if "cost" in record else 2)
        if not (isinstance(cost, list) and all(map(_is_number, [model, *cost]))):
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


def _branch_matrix(branch: _Components, units: _Units) -> Matrix:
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


def _dc_line_matrix(dcline: _Components, units: _Units) -> Matrix:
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
