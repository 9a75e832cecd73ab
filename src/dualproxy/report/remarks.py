"""What a run of `certify` did to reach its verdicts, which a table of gaps would not show."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dualproxy import display
from dualproxy.grid.arrays import Flags


@dataclass
class _Largest:
    """How many instances something applies to, and the one with the most of it."""

    count: int = 0
    value: float = 0.0
    instance: str = ""

    def add(self, names: ArrayLike, values: ArrayLike, applies: Flags) -> None:
        rows = np.flatnonzero(applies)
        self.count += len(rows)
        if len(rows):
            sizes = np.asarray(values, dtype=np.float64)
            row = rows[np.abs(sizes[rows]).argmax()]
            if abs(sizes[row]) > abs(self.value):
                self.value = float(sizes[row])
                self.instance = display.printable(np.asarray(names)[row])


class Remarks:
    def __init__(self) -> None:
        self._excused, self._slack_moved = _Largest(), _Largest()
        self._few_decimals = 0
        self._repaired: int | None = None
        self._proved_feasible: int | None = None
        self._unproved: list[str] = []  # why the first has no upper bound

    def add(self, columns: Mapping[str, ArrayLike]) -> None:
        """Take in a batch, as `Summary.add` does."""
        names, status = columns["instance"], np.asarray(columns["status"])
        for name, largest in (("excused", self._excused), ("slack_moved", self._slack_moved)):
            if name in columns:
                values = np.asarray(columns[name], dtype=np.float64)
                largest.add(names, values, (np.abs(values) > 0) & (status == "feasible"))
        if "repaired" in columns:
            self._repaired = (self._repaired or 0) + int(np.sum(columns["repaired"]))
        if "upper" in columns:
            proved = np.isfinite(np.asarray(columns["upper"], dtype=np.float64))
            self._proved_feasible = (self._proved_feasible or 0) + int(proved.sum())
            for row in np.flatnonzero(~proved & (status == "feasible"))[: 1 - len(self._unproved)]:
                name, why = (np.asarray(columns[key])[row] for key in ("instance", "unproved"))
                self._unproved.append(f"Not so for instance {display.printable(name)}: {why}.")
        has_few = np.asarray(columns.get("few_decimals", False), dtype=bool)
        self._few_decimals += int(np.sum(has_few & (status == "violated")))

    def sentences(self) -> list[str]:
        said, excused, slack = [], self._excused, self._slack_moved
        if excused.count:
            said.append(
                f"Rounding excused {excused.count:,} of the feasible dispatches, by up to "
                f"{display.at_most(excused.value)} per unit (instance {excused.instance})."
            )
        if slack.count:
            said.append(
                "The power flow moved the slack from its set-point by up to "
                f"{display.at_most(abs(slack.value))} MW (instance {slack.instance}); "
                "the costs are of the moved points."
            )
        if self._few_decimals:
            said.append(
                f"The values of {self._few_decimals:,} of the violated dispatches have few "
                "decimals, which may be why. Write them with all their digits, give only `pg` and "
                "`vm` for a power flow to complete, or use --repair or a larger --tolerance."
            )
        if self._repaired is not None:
            said.append(f"{self._repaired:,} {'was' if self._repaired == 1 else 'were'} repaired.")
        if self._proved_feasible is not None:
            proved = display.counted(self._proved_feasible, "dispatch", "dispatches")
            said += [
                f"An exactly feasible point is proved to lie beside {proved}.",
                *self._unproved,
            ]
        return said
