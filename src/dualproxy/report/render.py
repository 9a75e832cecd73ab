"""Writes a rule's tables: every figure as CSV, and pages to read as Markdown and LaTeX."""

import csv
import io
from collections.abc import Sequence

from dualproxy.files.atomic import atomic_path
from dualproxy.files.spreadsheet import protect
from dualproxy.report.latex import PREAMBLE, latex
from dualproxy.report.layout import ReportTable, Row
from dualproxy.report.markdown import markdown


def write_tables(
    rows: Sequence[Row], tables: Sequence[ReportTable], outputs: dict[str, str]
) -> None:
    """`rows` go to outputs["csv"], and `tables` to outputs["markdown"] and outputs["latex"].

    A key that starts with an underscore is for the tables alone, and is no column of the CSV.
    """
    pages = [page for table in tables for page in table.pages()]
    texts = {
        "csv": _csv(rows),
        "markdown": "\n".join(map(markdown, pages)),
        "latex": "\n".join([PREAMBLE, *map(latex, pages)]),
    }
    for kind, text in texts.items():
        with atomic_path(outputs[kind]) as scratch:
            scratch.write_text(text, encoding="utf-8")


def _csv(rows: Sequence[Row]) -> str:
    names = [name for name in rows[0] if not name.startswith("_")]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for row in rows:
        cells = (row[name] for name in names)
        writer.writerow(protect(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue()
