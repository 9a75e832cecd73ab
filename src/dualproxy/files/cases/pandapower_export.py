"""What pandapower's `to_ppc` and `to_mpc` add to a case."""

import warnings
from dataclasses import replace

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.fields import is_empty
from dualproxy.files.cases.matrices import CaseMatrices, Matrix, end_shunts
from dualproxy.files.cases.structs import Struct, by_pypowers_rules, matrices_of, numbers_of
from dualproxy.grid.arrays import Floats

# What pandapower keeps after MATPOWER's columns of a branch, and exports as fields.
BRANCH_EXTRAS = ("branch_r_asym", "branch_x_asym", "branch_g", "branch_g_asym", "branch_b_asym")
FIRST_EXTRA_COLUMN = 21

NO_LIMIT = 1e9  # MW or MVAr
_BOOKKEEPING = ("internal", "internal_gencost")
_ZIP_LOAD_COLUMNS = (13, 14, 16, 17)
_ASYMMETRY = "an impedance that differs by direction is not modelled"


def is_export(struct: Struct) -> bool:
    return "internal" in struct.fields


def matrices_of_export(struct: Struct) -> CaseMatrices:
    if is_empty(struct.fields.get("gencost")):
        raise struct.error("gencost", "is missing; give the net itself, or export with mode='opf'")
    if not is_empty(struct.fields.get("dcline")):
        raise InputError(
            f"{struct.source}: pandapower's export keeps only the losses of dcline, and not its "
            "buses and limits; give the net itself, or its JSON file"
        )
    own = (*BRANCH_EXTRAS, *_BOOKKEEPING)
    fields = {name: value for name, value in struct.fields.items() if name not in own}
    case = matrices_of(replace(struct, fields=fields))
    bus, branch = (np.atleast_2d(numbers_of(struct, name)) for name in ("bus", "branch"))
    case.bus.require(
        ~bus[:, [column for column in _ZIP_LOAD_COLUMNS if column < bus.shape[1]]].any(axis=1),
        "loads that depend on the voltage (const_z and const_i) are not modelled",
    )
    case.branch.require(~branch[:, FIRST_EXTRA_COLUMN:].any(axis=1), _ASYMMETRY)
    case = by_pandapowers_rules(
        case, *(_extra(struct, name, case.branch) for name in BRANCH_EXTRAS)
    )
    warnings.warn(
        f"{struct.source}: an export is not always the grid that runopp solves, which may cost "
        "less: runopp's default limits the current and not the apparent power, and an export can "
        "lose phase shifts (without calculate_voltage_angles=True) and the limits of fixed sgens; "
        "give the net itself, or its JSON file",
        InputWarning,
        stacklevel=2,
    )
    return replace(by_pypowers_rules(case), counts_loads=False)  # the net has its own numbers


def by_pandapowers_rules(case: CaseMatrices, *extras: Floats) -> CaseMatrices:
    """With BRANCH_EXTRAS. For no limit, pandapower has a huge one, or NaN for a branch."""
    r_asym, x_asym, g, g_asym, b_asym = extras
    is_off = case.branch["BR_STATUS"] == 0
    case.branch.require(is_off | ((r_asym == 0) & (x_asym == 0)), _ASYMMETRY)
    b, rate = case.branch.unchecked("BR_B"), case.branch.unchecked("RATE_A")
    branch = case.branch.with_columns(
        RATE_A=np.where(np.isnan(rate), 0, rate),
        **end_shunts(g / 2, b / 2, (g + g_asym) / 2, (b + b_asym) / 2),
    )
    limits = {name: as_limit(case.gen.unchecked(name)) for name in ("PMIN", "PMAX", "QMIN", "QMAX")}
    # runopp widens each limit by a hair, so that no load counts as having a power factor.
    return replace(case, gen=case.gen.with_columns(**limits, IS_TIED=0), branch=branch)


def as_limit(power: Floats) -> Floats:
    return np.where(np.abs(power) >= NO_LIMIT, np.copysign(np.inf, power), power)


def _extra(struct: Struct, name: str, branch: Matrix) -> Floats:
    if is_empty(struct.fields.get(name)):
        return np.zeros(len(branch))
    if len(values := numbers_of(struct, name).ravel()) != len(branch):
        raise struct.error(name, f"has {len(values)} values for {len(branch)} branches")
    return values
