"""Gaps to the ground truth on a system's test instances."""

from typing import Any

import numpy as np

from dualproxy.errors import DualproxyError
from dualproxy.files.stored.parquet import StoredParquet, read_columns
from dualproxy.grid.arrays import Floats
from dualproxy.report.paper import paper_system

# In percent: the ground truth's own tolerance. A smaller gap counts as this in a geometric mean.
GAP_FLOOR = 1e-10
# In percent: how far the ground truth's objective may be trusted.
_TRUSTED_TO = 1e-8


def gap_percent(optimum: Floats, bound: Floats) -> Floats:
    """Relative to the optimum, or to 1 $/h if that is larger."""
    return 100 * (optimum - bound) / np.maximum(np.abs(optimum), 1)


def summary(gaps: Floats) -> dict[str, Any]:
    if len(gaps) == 0:
        return {"instances": 0} | dict.fromkeys(("mean", "std", "max", "min"))
    return {
        "instances": len(gaps),
        "mean": float(np.exp(np.log(np.maximum(gaps, GAP_FLOOR)).mean())),
        "std": float(gaps.std()),
        "max": float(gaps.max()),
        "min": float(gaps.min()),
    }


class GroundTruth:
    """A system's index file. Its columns have one row for each instance number."""

    def __init__(self, index: str) -> None:
        self.provenance = StoredParquet(index).provenance
        names = ["split", "kept", "total_pd", "truth_status", "truth_objective", "baseline_status"]
        self.columns = read_columns([index], names)
        self.paper_name = paper_system(self.provenance["network"], self.provenance["buses"])

    def solver(self, role: str) -> str:
        return self.provenance[role]["name"]

    def kept(self, path: str, column: str) -> tuple[np.ndarray, Floats]:
        """The kept instances of an evaluation file, and their values in a column."""
        table = read_columns([path], ["instance", column])
        kept = self.columns["kept"][table["instance"]]
        return table["instance"][kept], table[column][kept]

    def gaps(self, path: str, column: str) -> Floats:
        """The gaps of proven bounds. One above the optimum stops the run, not to reach a table."""
        instance, bound = self.kept(path, column)
        gaps = gap_percent(self.columns["truth_objective"][instance], bound)
        for wrong in instance[~(gaps >= -_TRUSTED_TO)]:
            raise DualproxyError(
                f"{path}: the bound of {column} on instance {wrong} is above the ground truth; "
                "this is a bug, please report it"
            )
        return gaps

    def count_in_test(self, role: str, status: str) -> int:
        columns = self.columns
        return int(((columns["split"] == "test") & (columns[f"{role}_status"] == status)).sum())

    def proved_infeasible(self, path: str, column: str) -> int:
        table = read_columns([path], ["instance", column])
        infeasible = self.columns["truth_status"][table["instance"]] == "infeasible"
        return int(np.isposinf(table[column][infeasible]).sum())
