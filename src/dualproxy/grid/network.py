"""The in-service part of a grid, as one immutable record of arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.grid.arrays import Floats, Integers, digest
from dualproxy.grid.invariants import check_network
from dualproxy.grid.labels import Labels

# For each kind of element: its row numbers, and an array with one entry for each element.
_ROWS = {"gen_row": "gen_bus", "branch_row": "from_bus", "dc_row": "dc_from_bus"}
# What a pandapower net's buses and loads are made of.
_PARTS = {"fused_bus_id", "fused_into"}
_PARTS |= {f"demand_{name}" for name in ("table", "index", "bus_id", "pd", "qd")}
# These name things, and are no part of the optimisation problem.
_LABELS = {*_ROWS, "reference_bus_id", *_PARTS}
# No relaxation holds these, so a proxy or a bound is as good whatever they are.
_NOT_IN_BOUNDS = {"reference_angle"}
# These are all zero unless they are given, and then count as not used.
_ZERO_BY_DEFAULT = {"end_gs", "end_bs", "limits_current"}
_NO_ENTRIES: Any = partial(np.zeros, 0)
_NO_PAIRS: Any = partial(np.zeros, (0, 2))


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A grid: the buses, generators, branches and DC lines that are in service.

    `read_case` makes one. Its arrays cannot be changed, and are in the case file's order.

    Loads are in MW and MVAr, angles in radians, costs in $/h and all else per unit.
    A limit that does not exist is infinite. Generator g costs
    `cost_quadratic[g] * p**2 + max(cost_slope[g] * p + cost_intercept[g])`: one line for a
    polynomial, several of rising slope and no quadratic term for a piecewise-linear cost.
    Shorter rows repeat their last line.

    A DC line takes `p` from its from bus, gives `p - dc_loss_fixed - dc_loss_share * p` to its to
    bus, and injects any reactive power within its limits at each.

    A branch is MATPOWER's: an ideal transformer at its from end, and then a series impedance with
    a shunt at each side, of `end_gs + j (charging / 2 + end_bs)`.

    Attributes:
        buses: how many there are.
        generators: how many there are.
        branches: how many there are.
        base_mva: the power that is one per unit, in MVA.
        bus_id: the buses' numbers, in the order of the columns of `pd`, `qd`, `vm` and `va`.
        gen_row: the generators' rows in the case, from 1, in the order of `pg` and `qg`.
        branch_row: the branches' rows in the case, from 1.
        pd: the buses' nominal active loads, in MW.
        qd: their nominal reactive loads, in MVAr.
        pg_limits: the generators' least and most `pg`, in MW: `np.clip(pg, *grid.pg_limits)`.
        qg_limits: their least and most `qg`, in MVAr.
        vm_limits: the buses' least and most `vm`, per unit.
    """

    base_mva: float

    bus_id: Integers
    isolated_bus_id: Integers  # buses that the case switches off; in no other array
    pd: Floats
    qd: Floats
    gs: Floats
    bs: Floats
    vmin: Floats
    vmax: Floats

    gen_bus: Integers  # positions in bus_id, as are the ends of branches and DC lines
    pmin: Floats
    pmax: Floats
    qmin: Floats
    qmax: Floats
    cost_quadratic: Floats
    cost_slope: Floats
    cost_intercept: Floats

    from_bus: Integers
    to_bus: Integers
    r: Floats
    x: Floats
    charging: Floats  # the whole line's; half stands at each end
    tap: Floats
    shift: Floats
    rate: Floats
    angle_min: Floats
    angle_max: Floats
    # Positions of the branches that an instance takes out. They keep their places, and so a dual
    # keeps its layout, but they have no admittance and no limits.
    open_branches: Integers = field(default_factory=_NO_ENTRIES)

    dc_from_bus: Integers = field(default_factory=_NO_ENTRIES)
    dc_to_bus: Integers = field(default_factory=_NO_ENTRIES)
    dc_pmin: Floats = field(default_factory=_NO_ENTRIES)
    dc_pmax: Floats = field(default_factory=_NO_ENTRIES)
    dc_loss_fixed: Floats = field(default_factory=_NO_ENTRIES)
    dc_loss_share: Floats = field(default_factory=_NO_ENTRIES)
    dc_qmin: Floats = field(default_factory=_NO_PAIRS)  # columns: the from end, the to end
    dc_qmax: Floats = field(default_factory=_NO_PAIRS)

    # Each element's row in the case's table, from 1. Without one for each, they count from 1.
    gen_row: Integers = field(default_factory=_NO_ENTRIES)
    branch_row: Integers = field(default_factory=_NO_ENTRIES)
    dc_row: Integers = field(default_factory=_NO_ENTRIES)
    reference_bus_id: Integers = field(default_factory=_NO_ENTRIES)  # the case's slack buses
    # If given, one for each reference bus. Those of one island keep these angles' differences.
    reference_angle: Floats = field(default_factory=_NO_ENTRIES)

    end_gs: Floats = field(default_factory=_NO_PAIRS)  # columns: the from end, the to end
    end_bs: Floats = field(default_factory=_NO_PAIRS)
    # For each branch, 1 if `rate` limits the current at its ends and not the apparent power.
    limits_current: Integers = field(default_factory=_NO_ENTRIES)
    # Positions of the generators with a fixed power factor, at which `qg = tied_ratio * pg`.
    tied_gen: Integers = field(default_factory=_NO_ENTRIES)
    tied_ratio: Floats = field(default_factory=_NO_ENTRIES)

    # Buses that closed switches join to another, and the number of that one, which stands for all.
    fused_bus_id: Integers = field(default_factory=_NO_ENTRIES)
    fused_into: Integers = field(default_factory=_NO_ENTRIES)
    # The elements that add up to `pd` and `qd`: each one's table by its position in DEMAND_TABLES,
    # its index there, the number of its own bus, and what it takes in MW and MVAr.
    demand_table: Integers = field(default_factory=_NO_ENTRIES)
    demand_index: Integers = field(default_factory=_NO_ENTRIES)
    demand_bus_id: Integers = field(default_factory=_NO_ENTRIES)
    demand_pd: Floats = field(default_factory=_NO_ENTRIES)
    demand_qd: Floats = field(default_factory=_NO_ENTRIES)

    labels: Labels = field(default_factory=Labels)

    def __post_init__(self) -> None:
        for entry in fields(self)[1:-1]:
            self._freeze(entry.name, getattr(self, entry.name), entry.type is Integers)
        for rows, elements in _ROWS.items():
            if getattr(self, rows).shape != getattr(self, elements).shape:
                self._freeze(rows, np.arange(getattr(self, elements).size) + 1, is_whole=True)
        for name in _ZERO_BY_DEFAULT:
            if not (values := getattr(self, name)).any():
                zeros = np.zeros((self.from_bus.size, *values.shape[1:]))
                self._freeze(name, zeros, is_whole=values.dtype == np.int64)
        check_network(self)

    def _freeze(self, name: str, values: Any, is_whole: bool) -> None:
        try:
            array = np.array(values, dtype=np.float64, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{name} must be an array of numbers") from None
        if is_whole:
            if not ((np.abs(array) < 2**53) & (array == np.round(array))).all():
                raise InputError(f"{name} must hold whole numbers")
            array = array.astype(np.int64)
        array.setflags(write=False)
        object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        counts = {"buses": self.buses, "generators": self.generators, "branches": self.branches}
        counts |= {"DC lines": self.dc_lines} if self.dc_lines else {}
        listed = ", ".join(f"{count:,} {name}" for name, count in counts.items())
        return f"<Network: {listed}; {self.pd.sum():,.1f} MW of load>"

    @property
    def buses(self) -> int:
        return len(self.bus_id)

    @property
    def generators(self) -> int:
        return len(self.gen_bus)

    @property
    def branches(self) -> int:
        return len(self.from_bus)

    @property
    def dc_lines(self) -> int:
        return len(self.dc_from_bus)

    @property
    def pg_limits(self) -> tuple[Floats, Floats]:
        return self.pmin * self.base_mva, self.pmax * self.base_mva

    @property
    def qg_limits(self) -> tuple[Floats, Floats]:
        return self.qmin * self.base_mva, self.qmax * self.base_mva

    @property
    def vm_limits(self) -> tuple[Floats, Floats]:
        return self.vmin, self.vmax

    @property
    def dc_ends(self) -> Integers:
        """The buses of each DC line, in the layout of `dc_qmin` and `dc_qmax`."""
        return np.stack([self.dc_from_bus, self.dc_to_bus], axis=1)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        labels = {} if self.labels == Labels() else {"labels": self.labels.to_array()}
        return self._numbers() | labels

    def _numbers(self) -> dict[str, NDArray[Any]]:
        arrays = {entry.name: getattr(self, entry.name) for entry in fields(self)[:-1]}
        arrays = {name: a for name, a in arrays.items() if name not in _PARTS or a.size}
        return arrays | {"base_mva": np.array([self.base_mva], dtype=np.float64)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        labels = Labels.from_array(arrays["labels"]) if "labels" in arrays else Labels()
        return cls(**{**arrays, "base_mva": float(arrays["base_mva"][0]), "labels": labels})

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the numbers, so that a case keeps it however its file is laid out."""
        return digest({name: a for name, a in self._numbers().items() if _counts(name, a)})


def _counts(name: str, array: NDArray[Any]) -> bool:
    """Stored files hold the fingerprint, so what a network does not use must not change it."""
    if name in _LABELS | _NOT_IN_BOUNDS:
        return False
    return bool(
        array.any() if name in _ZERO_BY_DEFAULT else array.size or name == "isolated_bus_id"
    )
