"""MATPOWER's matrices, which every format is turned into, and the place of each row in its file."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.grid.arrays import Flags, Floats, Integers

MAX_CASE_BYTES = 200_000_000
MAX_ROWS = 500_000
REFERENCE, ISOLATED = 3, 4  # bus types
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2  # cost models

_COST_COLUMNS = "MODEL STARTUP SHUTDOWN NCOST COST"
_COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
    " LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN"
    " QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX"
    " PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": _COST_COLUMNS,
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT"
    " LOSS0 LOSS1",
    "dclinecost": _COST_COLUMNS,
}
COLUMNS = {matrix: names.split() for matrix, names in _COLUMN_NAMES.items()}


@dataclass(frozen=True, eq=False)
class Matrix:
    """Columns with the names and meaning that MATPOWER gives them. One that is left out is 0.

    `COST` holds all of a row's coefficients. Some columns say what MATPOWER has none for:

    - `REFERENCE_VA`, the angle at which a reference bus is fixed;
    - `IS_TIED`, for a generator with the power factor of a dispatchable load;
    - `G_FROM`, `G_TO` and `B_SKEW`, as `end_shunts` makes them;
    - `LIMITS_CURRENT`, for a rating that limits the current.
    """

    name: str
    columns: Mapping[str, Floats] = field(default_factory=dict)
    # What the file calls each row: as a rule, its position from 1.
    numbers: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    place: Callable[[int], str] = str  # from such a number to the file, line and row
    is_per_unit: bool = False  # and in radians, but for the loads; otherwise in MW and degrees

    @classmethod
    def of_values(cls, name: str, values: Floats, place: Callable[[int], str]) -> Self:
        """From rows with MATPOWER's order of columns."""
        columns = dict(zip(COLUMNS[name], values.T, strict=False))
        if "COST" in COLUMNS[name]:
            columns["COST"] = values[:, COLUMNS[name].index("COST") :]
        return cls(name, columns, np.arange(len(values)) + 1, place)

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, column: str) -> Floats:
        """A column that the model uses."""
        values = self.unchecked(column)
        self.require(~np.isnan(values), f"`NaN` is not a number, and {column} needs one")
        return values

    def unchecked(self, column: str) -> Floats:
        return self.columns[column] if column in self.columns else np.zeros(len(self))

    def power_base(self, base_mva: float) -> float:
        """One per unit, in the unit of its powers."""
        return 1.0 if self.is_per_unit else base_mva

    def rows(self, chosen: Flags | Integers | slice) -> Self:
        columns = {name: values[chosen] for name, values in self.columns.items()}
        return replace(self, columns=columns, numbers=self.numbers[chosen])

    def with_columns(self, **columns: Any) -> Self:
        """A single number fills its column."""
        added = {
            name: np.asarray(values, np.float64) if np.ndim(values) else np.full(len(self), values)
            for name, values in columns.items()
        }
        return replace(self, columns={**self.columns, **added})

    def error(self, number: int, cause: str) -> InputError:
        return InputError(f"{self.place(number)}: {cause}")

    def require(self, holds: Any, cause: str) -> None:
        for number in self.numbers[~np.asarray(holds, dtype=bool)]:
            raise self.error(number, cause)

    def warn(self, applies: Any, cause: str) -> None:
        """One warning for all such rows, with the place of the first."""
        if len(numbers := self.numbers[np.asarray(applies, dtype=bool)]):
            others = f" (and {len(numbers) - 1} more)" if len(numbers) > 1 else ""
            warnings.warn(f"{self.place(numbers[0])}{others}: {cause}", InputWarning, stacklevel=2)


@dataclass(frozen=True, eq=False)
class CaseMatrices:
    """A bus's area and zone are its `BUS_AREA` and `ZONE`, if the file has such columns."""

    source: str  # how messages name the case
    base_mva: float
    bus: Matrix
    gen: Matrix
    branch: Matrix
    gencost: Matrix
    dcline: Matrix = field(default_factory=lambda: Matrix("dcline"))
    dclinecost: Matrix = field(default_factory=lambda: Matrix("dclinecost"))
    bus_names: Sequence[str] = ()  # if any: one for each row of `bus`, which may be blank
    counts_loads: bool = False  # from 1 through the buses that have any, as PowerModels does
    has_results: bool = False  # the file shows that a solver wrote to it
    has_costs: bool = True  # otherwise the format has none, and `gencost` gives each MW a cost of 1
    may_ignore_shifts: bool = False  # that solver can be told to leave out phase shifts
    labels: Mapping[str, Any] = field(default_factory=dict)  # these go to the network as they are


def numbered_case(
    source: str, base_mva: float, is_per_unit: bool, **matrices: Mapping[str, Any]
) -> CaseMatrices:
    """A dataset's grid, from its columns. Rows count from 1, and are in service unless they say.

    `gencost` has the coefficients `c2`, `c1` and `c0`.
    """

    def matrix(name: str, word: str, columns: Mapping[str, Any], **usual: Any) -> Matrix:
        numbers = np.arange(len(next(iter(columns.values())))) + 1
        rows = Matrix(name, {}, numbers, lambda number: f"{source}: {word} {number}", is_per_unit)
        return rows.with_columns(**{**usual, **columns})

    bus = matrix("bus", "bus", matrices["bus"])
    cost = {"COST": np.column_stack([matrices["gencost"][name] for name in ("c2", "c1", "c0")])}
    return CaseMatrices(
        source,
        base_mva,
        bus=bus if "BUS_I" in bus.columns else bus.with_columns(BUS_I=bus.numbers),
        gen=matrix("gen", "generator", matrices["gen"], GEN_STATUS=1),
        branch=matrix("branch", "branch", matrices["branch"], BR_STATUS=1),
        gencost=matrix("gencost", "generator", cost, MODEL=POLYNOMIAL, NCOST=3),
    )


def end_shunts(g_from: Any, b_from: Any, g_to: Any, b_to: Any) -> dict[str, Floats]:
    """The columns of branches with these shunts at the two sides of their impedances."""
    return {"BR_B": b_from + b_to, "B_SKEW": (b_from - b_to) / 2, "G_FROM": g_from, "G_TO": g_to}


def with_flow_limits(dcline: Matrix, low: Floats, high: Floats) -> Matrix:
    """With these limits on what each DC line takes from its from bus."""

    def as_in_matpower(flow: Floats) -> Floats:
        return np.where(flow < 0, flow * (1 - dcline["LOSS1"]) - dcline["LOSS0"], flow)

    # The limits of a fixed flow can cross by rounding.
    low = np.where(np.isclose(low, high, rtol=1e-12, atol=1e-12), np.minimum(low, high), low)
    return dcline.with_columns(PMIN=as_in_matpower(low), PMAX=as_in_matpower(high))


def sum_at_buses(values: Floats, bus: Integers, buses: int) -> Floats:
    """From one entry for each load or shunt on the last axis, to one for each bus."""
    totals = np.zeros((*values.shape[:-1], buses))
    if len(np.unique(bus)) == len(bus):
        totals[..., bus] = values
    else:
        np.add.at(totals.T, bus, values.T)
    return totals
