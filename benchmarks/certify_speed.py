"""Time and peak memory of `certify` on whole ieee118 operating points from Parquet, with a bank."""

import argparse
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import dualproxy
from dualproxy.files.output.writing import write_results
from dualproxy.grid.sampler import Sampler
from measuring import conclude, show, usage_of

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("bank", type=Path, help="an ieee118 proxy, such as the ac run's sdp-bank")
parser.add_argument("--instances", type=int, default=100_000, help="and then ten times as many")
options = parser.parse_args()
DISTINCT, ROW_GROUP = 100, 10_000


def write_points(count: int) -> None:
    """Ipopt's points, repeated. Each is read, checked and bounded anew."""
    rows = np.arange(ROW_GROUP) % DISTINCT
    group = {name: values[rows] for name, values in points.columns().items()}
    firsts = range(0, count, ROW_GROUP)
    groups = (group | {"instance": first + np.arange(ROW_GROUP)} for first in firsts)
    write_results(Path("points.parquet"), groups)


network, bank = dualproxy.read_case("ieee118"), options.bank.resolve()
points = dualproxy.dispatch(network, Sampler("benchmark").sample(network, range(DISTINCT)))
rows = []
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    for count in (options.instances, 10 * options.instances):
        write_points(count)
        files = "points.parquet", "--proxy", bank, "-o", "out.parquet"
        used = usage_of("-m", "dualproxy", "certify", "ieee118", *files)
        feasible = pq.read_table("out.parquet")["status"].to_pylist().count("feasible")
        usage = {"CPU_seconds": used.cpu_seconds, "MiB": used.mebibytes}
        rows.append({"points": count, "feasible": feasible, **usage})
show(rows)
few, many = rows
conclude(
    {
        "every point is feasible": all(row["feasible"] == row["points"] for row in rows),
        "100,000 take at most 20 CPU seconds": few["CPU_seconds"] * 1e5 / few["points"] <= 20,
        "ten times as many take under 1.25 times the memory": many["MiB"] < 1.25 * few["MiB"],
    }
)
