"""What `certify` found, gathered batch by batch in memory that does not grow."""

import heapq
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dualproxy import display
from dualproxy.display import printable
from dualproxy.explaining.causes import NO_SINGLE_CAUSE
from dualproxy.explaining.islands import BEFORE_FIGURES
from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import in_own_terms
from dualproxy.report.remarks import Remarks

STATUSES = {
    "feasible": "feasible",
    "violated": "violated",
    "infeasible": "proved infeasible",
    "unsolved": "unsolved",
}
WORST_KEPT = 10
LIMITS_IN_TEXT = 3
ASK_EXPLAIN = "`dualproxy explain` says how much load must be shed, and which limits to lift."
BLAMED_LIMIT = (
    "A limit that is named as a cause is the one on which the proof of infeasibility leans most. "
    "Lifting another may save more load."
)


class Example(NamedTuple):
    """One instance, with the columns of `certify`."""

    instance: str
    violation: float
    worst: str
    cost: float
    bound: float
    gap: float


class Histogram:
    """Counts in fixed bins of equal width in the logarithm. The outer bins are open-ended."""

    BINS_PER_DECADE = 4

    def __init__(self, lowest_decade: int, highest_decade: int) -> None:
        steps = np.arange(
            lowest_decade * self.BINS_PER_DECADE, highest_decade * self.BINS_PER_DECADE + 1
        )
        # Bin i holds the values above edge i - 1, up to edge i.
        self.edges = 10.0 ** (steps / self.BINS_PER_DECADE)
        self.counts = np.zeros(len(self.edges) + 1, dtype=np.int64)

    def add(self, values: Floats) -> None:
        self.counts += np.bincount(np.searchsorted(self.edges, values), minlength=len(self.counts))


class Summary:
    """Counts, histograms and the worst instances. It names elements as `network`'s case does."""

    def __init__(self, max_gap: float | None = None, network: Network | None = None) -> None:
        self._network = network
        self.counts = dict.fromkeys(STATUSES, 0)
        self.limits: Counter[str] = Counter()  # of each violated dispatch's largest violation
        self.causes: Counter[str] = Counter()  # of infeasibility, without their figures
        self.examples: dict[str, tuple[str, str]] = {}  # for each, an instance and its whole cause
        self.gaps, self.violations = Histogram(-6, 2), Histogram(-9, 3)
        self.largest_gaps: list[Example] = []
        self.largest_violations: list[Example] = []
        self.first: Example | None = None
        self.negative_gaps = 0
        self.remarks = Remarks(max_gap)
        self._gap_total = 0.0

    def add(self, columns: Mapping[str, ArrayLike]) -> None:
        """Take in a batch: the columns of `certify`'s table, and for each instance also `limit`,
        the kind of limit in `worst`, and perhaps `few_decimals` and `lost_setters`."""
        status, names, texts, limit = (
            np.asarray(columns[name]) for name in ("status", "instance", "worst", "limit")
        )
        violations, costs, bounds, gaps = (
            np.asarray(columns[name], dtype=np.float64)
            for name in ("violation", "cost", "bound", "gap")
        )
        rows_of = {name: np.flatnonzero(status == name) for name in STATUSES}
        if sum(map(len, rows_of.values())) != len(status):
            raise ValueError(f"a status must be one of {', '.join(STATUSES)}")
        for name, rows in rows_of.items():
            self.counts[name] += len(rows)
        self.remarks.add(columns)
        lost = np.asarray(columns.get("lost_setters", [""] * len(status)))
        if "cause" in columns:
            rows = rows_of["infeasible"]
            self._add_causes(names[rows], np.asarray(columns["cause"])[rows], lost[rows])

        # Where a number is missing, nothing is proven: it counts as the worst there can be.
        violations, gaps = (np.where(np.isnan(v), np.inf, v) for v in (violations, gaps))
        feasible, violated = rows_of["feasible"], rows_of["violated"]
        self.gaps.add(gaps[feasible])
        self.violations.add(violations[violated])
        self.limits.update(limit[violated].tolist())
        self.negative_gaps += int((gaps[feasible] < 0).sum())
        self._gap_total += float(gaps[feasible].sum())

        def example(row: int) -> Example:
            return Example(
                printable(names[row]),
                float(violations[row]),
                printable(self._in_own_terms(texts[row], lost[row])),
                *(float(column[row]) for column in (costs, bounds, gaps)),
            )

        if self.first is None and len(status):
            self.first = example(0)

        def largest(kept: list[Example], rows: Any, values: Floats, field: str) -> list[Example]:
            outcomes = list(
                map(example, rows[np.argsort(-values[rows], kind="stable")[:WORST_KEPT]])
            )
            return heapq.nlargest(WORST_KEPT, kept + outcomes, key=lambda one: getattr(one, field))

        self.largest_gaps = largest(self.largest_gaps, feasible, gaps, "gap")
        self.largest_violations = largest(
            self.largest_violations, violated, violations, "violation"
        )

    def _in_own_terms(self, text: str, lost: str) -> str:
        return in_own_terms(self._network, text, lost) if self._network else str(text)

    def _add_causes(self, names: NDArray[Any], causes: NDArray[Any], lost: NDArray[Any]) -> None:
        for name, cause, out in zip(names, causes, lost, strict=True):
            shared = self._in_own_terms(cause.partition(BEFORE_FIGURES)[0], out)
            self.causes[shared] += 1
            self.examples.setdefault(shared, (printable(name), self._in_own_terms(cause, out)))

    @property
    def blames_a_limit(self) -> bool:
        causes = (whole for _, whole in self.examples.values())
        return any(BEFORE_FIGURES not in cause and cause != NO_SINGLE_CAUSE for cause in causes)

    @property
    def instances(self) -> int:
        return sum(self.counts.values())

    @property
    def mean_gap(self) -> float:
        """The arithmetic mean over feasible dispatches, in percent; NaN if there is none."""
        if not self.counts["feasible"]:
            return math.nan
        # The sum's rounding must not lift the mean above the worst.
        return min(self._gap_total / self.counts["feasible"], self.largest_gaps[0].gap)

    def text(self) -> str:
        """A few lines for the terminal."""
        if not self.instances:
            return "No instances."
        feasible, noun = self.counts["feasible"], "instance" if self.instances == 1 else "instances"
        counts = [f"{feasible:,} of {self.instances:,} {noun} feasible ({self.share('feasible')})"]
        counts += [
            f"{count:,} {STATUSES[name]}"
            for name, count in self.counts.items()
            if count and name != "feasible"
        ]
        lines = [", ".join(counts) + "."]
        if feasible:
            worst = self.largest_gaps[0]
            lines.append(
                f"Gap to the proven bound: mean {display.percent(self.mean_gap)}, "
                f"worst {display.percent(worst.gap)} (instance {worst.instance})."
            )
        if self.negative_gaps:
            lines.append(self.negative_gaps_text())
        if self.counts["violated"]:
            worst, often = self.largest_violations[0], self.limits.most_common(LIMITS_IN_TEXT)
            size = (
                f"{display.at_most(worst.violation)} at " if math.isfinite(worst.violation) else ""
            )
            lines.append(f"Largest violation: {size}{worst.worst} (instance {worst.instance}).")
            listed = ", ".join(f"{printable(limit)} ({count:,})" for limit, count in often)
            lines.append(f"Most often broken: {listed}.")
        if self.causes:
            lines += [self._causes_text(), *[BLAMED_LIMIT] * self.blames_a_limit, ASK_EXPLAIN]
        return "\n".join([*lines, *self.remarks.sentences()])

    def _causes_text(self) -> str:
        if self.counts["infeasible"] == 1:
            ((instance, cause),) = self.examples.values()
            return f"Main cause of infeasibility (instance {instance}): {cause}."
        often = self.causes.most_common(LIMITS_IN_TEXT)
        listed = "; ".join(f"{cause} ({count:,})" for cause, count in often)
        return f"Main causes of infeasibility: {listed}."

    def negative_gaps_text(self) -> str:
        return (
            f"Below their bound: {self.negative_gaps:,} of the feasible costs. Violations within "
            "the tolerance can explain a small difference."
        )

    def share(self, status: str) -> str:
        """In percent. It reads 0% only for none, and 100% only for all."""
        count = self.counts[status]
        if count in (0, self.instances):
            return "100%" if count else "0%"
        percent = 100 * count / self.instances
        return "<0.1%" if percent < 0.1 else ">99.9%" if percent > 99.9 else f"{percent:.1f}%"
