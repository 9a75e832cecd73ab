"""MATPOWER's case struct, from whichever file or dictionary it came."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.fields import is_empty, is_harmless, refusal
from dualproxy.files.cases.matrices import COLUMNS, MAX_CASE_BYTES, CaseMatrices, Matrix
from dualproxy.files.limits import VALUE_BYTES
from dualproxy.grid.arrays import Flags, Floats

MODELLED = ("baseMVA", "version", *COLUMNS)
_FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
_GEN_COLUMNS_OF_VERSION_2 = 21


@dataclass(frozen=True, eq=False)
class Struct:
    source: str  # how messages name the case
    fields: Mapping[str, Any]
    prefix: str = ""  # of the fields' names in messages
    field_lines: Mapping[str, int] = field(default_factory=dict)
    row_lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    is_loose: bool = False  # its fields are the variables of a .mat file

    def place_of_field(self, name: str) -> str:
        line = self.field_lines.get(name)
        return f"{self.source}, line {line}" if line else self.source

    def place_of_row(self, table: str, number: int) -> str:
        line = f", line {self.row_lines[table][number - 1]}" if table in self.row_lines else ""
        return f"{self.source}{line}: row {number} of {self.prefix}{table}"

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.place_of_field(name)}: {self.prefix}{name} {cause}")


def case_among(source: str, variables: Mapping[Any, Any], is_mat_file: bool) -> Struct:
    """The struct `mpc`, the only struct with buses, or else the variables themselves."""
    if not all(isinstance(name, str) for name in variables):
        raise InputError(f"{source}: its keys must be names, such as baseMVA, bus and gen")
    variables = {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}
    cases = [
        name for name, value in variables.items() if isinstance(value, dict) and "bus" in value
    ]
    if "bus" in variables and "mpc" not in cases:
        return Struct(source, variables, is_loose=is_mat_file)
    if "mpc" in cases or len(cases) == 1:
        name = "mpc" if "mpc" in cases else cases[0]
        return Struct(source, variables[name], f"{name}.")
    found = ", ".join(list(variables)[:8]) or "nothing"
    raise InputError(
        f"{source}: holds {found}; one case is needed, with baseMVA, bus, gen, branch and gencost"
    )


def _plain(value: Any) -> Any:
    """SciPy gives a struct as an array of one record."""
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: value.flat[0][name] for name in value.dtype.names}
    return value


def matrices_of(struct: Struct) -> CaseMatrices:
    """The struct's matrices in version 2 of the format, if no other field matters."""
    _check_fields(struct)
    base = numbers_of(struct, "baseMVA")
    if base.size != 1:
        raise struct.error("baseMVA", "must be one number")
    bus, gen, branch, *others = (_matrix(struct, name) for name in COLUMNS)
    if _is_version_1(struct, gen):
        gen, branch = _as_version_2(struct, gen, branch)
    gencost, dcline, dclinecost = others
    return CaseMatrices(
        struct.source,
        base.item(),
        bus.with_columns(REFERENCE_VA=bus.unchecked("VA")),
        gen.with_columns(IS_TIED=_has_power_factor(gen)),
        branch,
        gencost,
        dcline,
        dclinecost,
        bus_names=_bus_names(struct, len(bus)),
        counts_loads=True,
        has_results="success" in struct.fields or bool(np.nan_to_num(branch.unchecked("PF")).any()),
    )


def _bus_names(struct: Struct, buses: int) -> list[str]:
    """SciPy gives each text of a cell array as an array of its own."""
    given = struct.fields.get("bus_name")
    cells = given.ravel().tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(cells, list | tuple) or not cells:
        return []
    if len(cells) != buses:
        cause = f"has {len(cells)} names for {buses} buses, so none is shown"
        warnings.warn(str(struct.error("bus_name", cause)), InputWarning, stacklevel=2)
        return []
    texts = (
        cell.item() if isinstance(cell, np.ndarray) and cell.size == 1 else cell for cell in cells
    )
    return [text if isinstance(text, str) else "" for text in texts]


def by_pypowers_rules(case: CaseMatrices) -> CaseMatrices:
    """In PYPOWER an angle limit of 0 is never a limit. In MATPOWER a single one is."""
    low, high = case.branch.unchecked("ANGMIN"), case.branch.unchecked("ANGMAX")
    case.branch.warn(
        (case.branch["BR_STATUS"] > 0) & ((low == 0) != (high == 0)),
        "an angle limit of 0 is read as no limit, as by PYPOWER; MATPOWER would enforce it",
    )
    branch = case.branch.with_columns(
        ANGMIN=np.where(low == 0, -360, low), ANGMAX=np.where(high == 0, 360, high)
    )
    return replace(case, branch=branch)


def _has_power_factor(gen: Matrix) -> Flags:
    """MATPOWER refuses a dispatchable load with two reactive limits. PGLib has such generators."""
    pmin, pmax, qmin, qmax = map(gen.unchecked, ("PMIN", "PMAX", "QMIN", "QMAX"))
    return (pmin < 0) & (pmax == 0) & ((qmin == 0) != (qmax == 0))


def _check_fields(struct: Struct) -> None:
    for name in ("bus", "gen", "branch", "baseMVA", "gencost"):
        if is_empty(struct.fields.get(name)) and not (name == "branch" and _is_one_bus(struct)):
            need = (
                "an OPF needs the generators' costs" if name == "gencost" else "is the case whole?"
            )
            raise struct.error(name, f"is missing or empty; {need}")
    unknown = [
        name
        for name, value in struct.fields.items()
        if name not in MODELLED and not is_harmless(name, value)
    ]
    if unknown:
        raise InputError(f"{struct.place_of_field(unknown[0])}: {refusal(unknown, struct.prefix)}")


def _is_one_bus(struct: Struct) -> bool:
    return len(np.atleast_2d(numbers_of(struct, "bus"))) == 1


def numbers_of(struct: Struct, name: str) -> Floats:
    try:
        values = np.asarray(struct.fields[name])
        # A .mat file may store a number in one byte.
        is_too_large = VALUE_BYTES * values.size > MAX_CASE_BYTES
        if values.dtype.kind != "c" and not is_too_large:
            return values.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise struct.error(name, "must hold numbers, in rows of one length") from None
    if is_too_large:
        raise struct.error(name, f"is over the limit of {MAX_CASE_BYTES // VALUE_BYTES:,} numbers")
    if values.imag.any():
        raise struct.error(name, "has complex numbers, which are not modelled")
    return values.real.astype(np.float64)


def _matrix(struct: Struct, name: str) -> Matrix:
    """MATPOWER's OPF fills short rows of generators and branches with zeros."""
    if is_empty(struct.fields.get(name)):
        return Matrix(name)
    values = np.atleast_2d(numbers_of(struct, name))
    if values.ndim != 2:
        raise struct.error(name, f"must be a matrix, not of the shape {values.shape}")
    matrix = Matrix.of_values(name, values, partial(struct.place_of_row, name))
    if values.shape[1] < _FEWEST_COLUMNS[name]:
        raise matrix.error(1, f"{values.shape[1]} values of {_FEWEST_COLUMNS[name]} needed")
    return matrix


def _is_version_1(struct: Struct, gen: Matrix) -> bool:
    """MATPOWER tells an unstated version by the width of the generator table."""
    if struct.is_loose:
        return True
    if is_empty(version := struct.fields.get("version")):
        return len(gen.columns) < _GEN_COLUMNS_OF_VERSION_2
    return str(np.squeeze(np.asarray(version, dtype=object))) in ("1", "1.0")


def _as_version_2(struct: Struct, gen: Matrix, branch: Matrix) -> tuple[Matrix, Matrix]:
    """Version 1 has results where version 2 has capability curves and angle limits."""
    if "ANGMIN" in branch.columns:
        remedy = "save it as the struct mpc, and " if struct.is_loose else ""
        warnings.warn(
            f"{struct.source}: MATPOWER takes this case as format version 1, so columns 12 and 13 "
            f"of its branches are not read as angle limits; if they are, {remedy}"
            "set version to '2'",
            InputWarning,
            stacklevel=2,
        )
    return gen.with_columns(PC1=0, PC2=0), branch.with_columns(ANGMIN=-360, ANGMAX=360)
