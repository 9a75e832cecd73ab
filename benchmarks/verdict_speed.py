"""CPU time of `certify` on whole points from Parquet, in float64 and float32, against a release."""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from measuring import conclude, show, usage_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("released", type=Path, help="the release's src folder, compiled")
parser.add_argument("case")
parser.add_argument("proxy", type=Path, help="one that the release can read")
parser.add_argument("points", type=Path, help="a Parquet file of `dispatch`, with no failure")
parser.add_argument("--instances", type=int, default=100_000, help="the points are repeated")
options = parser.parse_args()
SOURCES = {"released": options.released, "now": Path(__file__).parents[1] / "src"}
ROW_GROUP = 10_000


def write_points(path: Path, count: int, kind: str) -> None:
    """The loads stay in float64, since only the dispatch's rounding is excused."""
    table = pq.read_table(options.points)
    columns = {"instance": np.arange(count)}
    for name in table.column_names:
        if name.startswith(("pd_", "qd_", "pg_", "qg_", "vm_", "va_")):
            values = table[name].to_numpy().astype("float64" if name[1] == "d" else kind)
            columns[name] = np.resize(values, count)
    pq.write_table(pa.table(columns), path, row_group_size=ROW_GROUP, use_dictionary=False)


def certified(source: Path, points: Path) -> tuple[float, int]:
    """The CPU seconds, and how many points are feasible."""
    os.environ["PYTHONPATH"], output = str(source.resolve()), points.with_name("out.parquet")
    files = points, "--proxy", options.proxy, "-o", output
    used = usage_of("-m", "dualproxy", "certify", options.case, *files)
    return used.cpu_seconds, pq.read_table(output)["status"].to_pylist().count("feasible")


rows = []
with tempfile.TemporaryDirectory() as folder:
    points = Path(folder) / "points.parquet"
    for kind, count in (
        ("float64", 1),
        *((kind, options.instances) for kind in ("float64", "float32")),
    ):
        write_points(points, count, kind)
        (released, _), (now, feasible) = (certified(source, points) for source in SOURCES.values())
        times = {"released_CPU_seconds": released, "CPU_seconds": now, "ratio": now / released}
        rows.append({"type": kind, "points": count, "feasible": feasible, **times})
show(rows)
conclude(
    {
        "every point is feasible": all(row["feasible"] == row["points"] for row in rows),
        "it takes at most 1.5 times as long": all(row["ratio"] <= 1.5 for row in rows[1:]),
    }
)
