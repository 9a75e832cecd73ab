"""What a run of `certify` did to reach its verdicts, which a table of gaps would not show."""

from collections import Counter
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
    def __init__(self, max_gap: float | None = None) -> None:
        self._max_gap, self._too_wide, self._found = max_gap, 0, 0
        self._steps: Counter[str] = Counter()
        self._saving = _Largest()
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
        if self._max_gap is not None:
            self._add_closing(columns, self._max_gap)
        has_few = np.asarray(columns.get("few_decimals", False), dtype=bool)
        self._few_decimals += int(np.sum(has_few & (status == "violated")))

    def _add_closing(self, columns: Mapping[str, ArrayLike], max_gap: float) -> None:
        cost, gap, best = (
            np.asarray(columns.get(name, np.nan), dtype=np.float64)
            for name in ("cost", "gap", "best_cost")
        )
        self._steps.update(np.asarray(columns["step"]).tolist())
        self._too_wide += int((gap > max_gap).sum())
        self._found += int(
            (np.isfinite(best) & (np.asarray(columns["status"]) == "unsolved")).sum()
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            saving = 100 * (cost - best) / np.abs(cost)
        self._saving.add(columns["instance"], saving, (gap > max_gap) & (saving > 0))

    def _of_closing(self, max_gap: float) -> list[str]:
        steps = ", ".join(f"{step} ({count:,})" for step, count in self._steps.most_common())
        said, saving = [f"The last step for each bound: {steps}."], self._saving
        if self._too_wide:
            said.append(f"Still above {max_gap:g}%: {display.counted(self._too_wide, 'gap')}.")
        if saving.count:
            said.append(
                f"For {saving.count:,} of them the dispatch is at least partly to blame: a "
                f"feasible one is up to {display.at_least(saving.value)}% cheaper "
                f"(instance {saving.instance}). `best_cost` has the costs, and --save-best writes "
                "the points."
            )
        if self._found:
            said.append(f"A feasible dispatch was found for {self._found:,} of the unsolved.")
        return said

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
        if self._max_gap is not None:
            said += self._of_closing(self._max_gap)
        if self._proved_feasible is not None:
            proved = display.counted(self._proved_feasible, "dispatch", "dispatches")
            said += [
                f"An exactly feasible point is proved to lie beside {proved}.",
                *self._unproved,
            ]
        return said
