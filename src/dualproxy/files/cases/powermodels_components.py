"""One kind of component in PowerModels' dictionaries, as columns."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.fields import is_empty, is_harmless, refusal
from dualproxy.files.cases.matrices import (
    Matrix,
)
from dualproxy.grid.arrays import Floats

_COST_KEYS = "model ncost cost startup shutdown"
# For each kind of component, the keys that are modelled or that `solve_opf` does not use.
KEYS = {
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


@dataclass(frozen=True)
class FileUnits:
    """The file's units of power and angle, in MW and degrees."""

    power: float
    angle: float


@dataclass(frozen=True)
class Components:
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
            if not is_number(value):
                shown = json.dumps(value, default=str)[:40]
                raise InputError(f"{self.place(number)}: {key} must be a number, not {shown}")
            values.append(value)
        return np.array(values, dtype=np.float64)

    def in_service(self, key: str) -> "Components":
        statuses = zip(self.records.items(), self.column(key), strict=True)
        active = Components(self.source, self.kind, dict(item for item, on in statuses if on))
        active.check_keys()
        return active

    def check_keys(self) -> None:
        known = {"index", *KEYS[self.kind].split()}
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
        return np.array([value if is_number(value) else np.nan for value in values], np.float64)

    def matrix(self, name: str) -> Matrix:
        return Matrix(name, {}, np.array(list(self.records), dtype=np.int64), self.place)

    def solved(self, units: FileUnits) -> Matrix:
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


def is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63)


def components_of(source: str, data: Mapping[str, Any], kind: str) -> Components:
    """In the order of their numbers, which a JSON file does not keep."""
    given = {} if is_empty(data.get(kind)) else data[kind]
    is_sound = isinstance(given, Mapping) and all(
        str(key).isdecimal() and len(str(key)) < 16 and isinstance(record, Mapping)
        for key, record in given.items()
    )
    if not is_sound or len({int(key) for key in given}) != len(given):
        raise InputError(f"{source}: {kind} must map each component's number to its data")
    return Components(source, kind, {int(key): given[key] for key in sorted(given, key=int)})
