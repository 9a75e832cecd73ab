"""The in-service part of a grid, as one immutable record of arrays."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Network:
    """Buses, generators and branches in the case file's order.

    Loads are in MW and MVAr, angles in radians, costs in $/h and all else per unit.
    A limit that does not exist is infinite. Generator g costs
    `cost_quadratic[g] * p**2 + max(cost_slope[g] * p + cost_intercept[g])`: one line for a
    polynomial, several of rising slope and no quadratic term for a piecewise-linear cost.
    Shorter rows repeat their last line.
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

    gen_bus: Integers  # positions in bus_id, as are from_bus and to_bus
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

    def __post_init__(self) -> None:
        for field in fields(self)[1:]:
            dtype = np.int64 if field.type is Integers else np.float64
            array = np.array(getattr(self, field.name), dtype=dtype, order="C")
            array.setflags(write=False)
            object.__setattr__(self, field.name, array)

    @property
    def buses(self) -> int:
        return len(self.bus_id)

    @property
    def generators(self) -> int:
        return len(self.gen_bus)

    @property
    def branches(self) -> int:
        return len(self.from_bus)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return arrays | {"base_mva": np.array([self.base_mva], dtype=np.float64)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        return cls(**{**arrays, "base_mva": float(arrays["base_mva"][0])})

    @cached_property
    def fingerprint(self) -> str:
        """SHA-256 of the numbers, so that a case keeps it however its file is laid out."""
        return digest(self.to_arrays())


def digest(arrays: Mapping[str, NDArray[Any]]) -> str:
    """SHA-256 of named arrays. Stored files hold it, so it must never change."""
    sha = hashlib.sha256()
    for name in sorted(arrays):
        array = np.where(arrays[name] == 0, 0, arrays[name])  # -0.0 becomes 0.0
        sha.update(f"{name}{array.shape}".encode())
        sha.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return sha.hexdigest()
