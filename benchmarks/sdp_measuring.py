"""What the benchmarks of the SDP relaxations share."""

import argparse
import json
import re
import tempfile
import time
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import Any

import dualproxy
from dualproxy.files.opening import PGLIB_FOLDER
from dualproxy.grid.network import Network

Row = dict[str, Any]

# Each line has a name, nodes, edges, the DC and AC costs, and the QC and SOC gaps in percent.
_LINES = re.findall(r"\| pglib_opf_(.+) \|", (PGLIB_FOLDER / "BASELINE.md").read_text())
PUBLISHED = {cells[0]: cells[4:7] for cells in (line.split(" | ") for line in _LINES)}


def buses_of(case: str) -> int:
    return int(re.match(r"case(\d+)", case)[1])


def highest_ac_cost(case: str) -> float:
    """PGLib prints five digits, so the true cost may be half of the last one higher."""
    cost = Decimal(PUBLISHED[case][0])
    return float(cost + Decimal(5).scaleb(cost.as_tuple().exponent - 1))


def add_resume_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--resume",
        type=Path,
        metavar="FILE",
        help="keep each finished row in this file, and skip the rows that it already has",
    )


def measured(
    jobs: Iterable[tuple[str, ...]], measure: Callable[..., Row], kept: Path | None
) -> list[Row]:
    """`measure(*job)` for each job, unless the file `kept` has it."""
    done = json.loads(kept.read_text()) if kept and kept.exists() else {}
    rows = []
    for job in jobs:
        if (key := " ".join(job)) not in done:
            done[key] = measure(*job)
            print(key, done[key], flush=True)
            if kept:
                partial = kept.with_name(f"{kept.name}.partial")
                partial.write_text(json.dumps(done, indent=1))
                partial.replace(kept)
        rows.append(done[key])
    return rows


def solved_and_verified(network: Network, relaxation: str) -> Row:
    """At nominal load. Times are CPU seconds of the whole call, set-up included."""
    with tempfile.TemporaryDirectory() as folder:
        certificates = Path(folder) / "certificates.parquet"
        began = time.process_time()
        solves = dualproxy.solve(network, relaxation=relaxation, certificates=certificates)
        solved = time.process_time()
        verdicts = dualproxy.verify(network, certificates)
        return {
            "status": str(solves.status[0]),
            "bound": float(solves.bound[0]),
            "verified": bool(verdicts.valid[0]),
            "solve_seconds": solved - began,
            "verify_seconds": time.process_time() - solved,
        }


def gap(bound: float, cost: float) -> float:
    """In percent of the cost."""
    return 100 * (cost - bound) / cost
