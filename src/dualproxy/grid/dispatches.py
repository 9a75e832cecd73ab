"""A batch of dispatches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Flags, Floats

QUANTITIES = ("pg", "vm", "qg", "va", "dc_p", "dc_qf", "dc_qt")


@dataclass(frozen=True, eq=False)
class Dispatches:
    """One row an instance and one column an element of the network, in float64.

    Whole operating points have `qg` and `va`. Set-points have neither, and need `vm` only at the
    buses of generators and DC lines; elsewhere it may be NaN. An instance with no dispatch has NaN
    in all of `pg`.
    """

    pg: Floats  # MW
    vm: Floats  # per unit
    qg: Floats | None = None  # MVAr
    va: Floats | None = None  # degrees
    dc_p: Floats | None = None  # MW into each DC line at its from end
    dc_qf: Floats | None = None  # MVAr that it injects at its from bus
    dc_qt: Floats | None = None  # and at its to bus

    def __len__(self) -> int:
        return len(self.pg)

    def __getitem__(self, rows: slice | Sequence[int] | NDArray[Any]) -> Self:
        chosen: dict[str, Any] = {name: values[rows] for name, values in self.arrays.items()}
        return replace(self, **chosen)

    @property
    def is_whole(self) -> bool:
        return self.qg is not None and self.va is not None

    @property
    def is_missing(self) -> Flags:
        return np.asarray(np.isnan(self.pg).all(axis=1))

    @property
    def arrays(self) -> dict[str, Floats]:
        """The quantities that are given."""
        return {name: values for name in QUANTITIES if (values := getattr(self, name)) is not None}

    def at(self, rows: Flags) -> Self:
        """These dispatches in the flagged rows of a larger batch, with none in its others."""
        spread: dict[str, Any] = {}
        for name, values in self.arrays.items():
            spread[name] = np.full((len(rows), values.shape[1]), np.nan)
            spread[name][rows] = values
        return replace(self, **spread)

    def overwritten(self, rows: Flags, others: Self) -> Self:
        """With the flagged rows taken from a batch of the same shape."""
        mixed: dict[str, Any] = {
            name: np.where(rows[:, None], others.arrays[name], values)
            for name, values in self.arrays.items()
        }
        return replace(self, **mixed)

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        joined = {
            name: np.concatenate([batch.arrays[name] for batch in batches])
            for name in batches[0].arrays
        }
        return cls(**joined)
