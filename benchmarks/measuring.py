"""What the benchmarks share."""

import csv
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

from dualproxy.report.layout import Cell, Page, ReportColumn
from dualproxy.report.markdown import markdown_grid
from dualproxy.stages.timing import processor_name


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    mebibytes: float


def usage_of(*arguments: object) -> Usage:
    """Runs Python with these arguments on one thread, in a process of its own."""
    # A child's peak starts at its parent's size, so a bare interpreter goes in between.
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run([sys.executable, *sys.argv[1:]], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)"
    )
    began = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", launcher, *map(str, arguments)],
        env=os.environ | {"OMP_NUM_THREADS": "1", "TQDM_DISABLE": "1"},
    )
    return Usage(time.perf_counter() - began, *map(float, printed.split()))


def reference(name: str, key: str, column: str = "ac_cost") -> dict[str, float]:
    """A column of one of the tests' tables, by the column `key`. NaN where it is empty."""
    with (Path(__file__).parents[1] / "tests/data" / name).open() as table:
        return {row[key]: float(row[column] or "nan") for row in csv.DictReader(table)}


def show(rows: list[dict[str, Any]]) -> None:
    """Prints the rows as a Markdown table."""
    columns = []
    for name in rows[0]:
        is_text = any(isinstance(row[name], str) for row in rows)
        columns.append(ReportColumn(name, name.replace("_", " "), None if is_text else _written))
    cells = [[Cell(_written(row[column.key])) for column in columns] for row in rows]
    print(markdown_grid(Page("", columns, [cells], [])), end="\n\n", flush=True)


def _written(cell: object) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    return f"{cell:.1f}" if 100 <= abs(cell) < 1e7 else f"{cell:.{4 if abs(cell) >= 10 else 3}g}"


def conclude(claims: dict[str, bool]) -> None:
    print(f"Measured on {processor_name()}, {os.cpu_count()} cores.")
    for claim, holds in claims.items():
        print(f"{'holds' if holds else 'FAILS'}: {claim}")
    sys.exit(not all(claims.values()))
