"""What `dualproxy run` prints at its end. It only reads files, and imports nothing heavy."""

from collections.abc import Iterable
from pathlib import Path

_FOLDERS = {
    "tables": "as CSV, Markdown and LaTeX; the last two have notes",
    "figures": "as PNG",
    "proxies": "for `dualproxy bound`",
    "datasets": "loads and solutions",
    "certification": "the table and the report of `certify`",
    "logs": "one for each job",
}


def run_summary(folder: str, outputs: Iterable[str]) -> str:
    """The gap tables among `outputs`, without their notes, and where in `folder` the files are.

    `outputs` are the files that the targets needed, so no table of an earlier run is shown.
    """
    paths = sorted(map(Path, outputs), reverse=True)
    lines = []
    for table in (path for path in paths if path.name.endswith("gaps.md") and path.is_file()):
        for line in table.read_text("utf-8").splitlines():
            if line.startswith("### "):
                lines += ["", line.removeprefix("### ")]
            elif line.startswith("|"):
                lines.append(line)
    for summary in (path for path in paths if path.name == "summary.txt" and path.is_file()):
        lines += ["", summary.read_text("utf-8").rstrip()]
    lines += ["", f"The files are in {folder}/:"]
    present = {path.relative_to(folder).parts[0] for path in paths} | {"logs"}
    lines += [f"  {name + '/':<10} {what}" for name, what in _FOLDERS.items() if name in present]
    return "\n".join(lines)
