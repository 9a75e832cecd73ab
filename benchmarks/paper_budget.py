"""Core-hours and disk space of config/paper.yaml, projected from a finished run."""

import argparse
from pathlib import Path

from dualproxy.files.stored.parquet import StoredParquet, read_columns
from dualproxy.report.paper import SECONDS
from measuring import show

INSTANCES = 65_536

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("run", type=Path, nargs="?", default="results/workstation")
run = parser.parse_args().run


def bytes_a_row(folder: Path) -> float:
    files = list(folder.glob("*.parquet"))
    return sum(path.stat().st_size for path in files) / sum(
        StoredParquet(path).rows for path in files
    )


rows = []
for system, (_, mosek, quad) in SECONDS.items():
    # The timing job's solves had the machine to themselves; the shards' may not have.
    timing = read_columns([run / f"evaluations/{system}/timing.parquet"], ["method", "seconds"])
    solvers, seconds = timing["method"][:2], timing["seconds"][:2]
    size = sum(bytes_a_row(run / "datasets" / system / name) for name in ("loads", *solvers))
    rows.append(
        {
            "system": system,
            "GB": INSTANCES * size / 1e9,
            f"core-hours, {' and '.join(solvers)}": float(INSTANCES * seconds.sum() / 3600),
            "core-hours at the paper's own times": INSTANCES * (mosek + quad) / 3600,
        }
    )
show([*rows, {key: sum(row[key] for row in rows) if key != "system" else "all" for key in rows[0]}])
