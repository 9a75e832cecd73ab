"""The files that a command writes, checked before any work is done so that none is lost."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dualproxy.errors import OddNameWarning
from dualproxy.files.output.writing import PRINTED, ending_problem, require_writable

_TABLE = (".csv", ".parquet")
_ENDINGS = {
    "table": _TABLE,
    "dispatches": _TABLE,
    "best": _TABLE,
    "certificates": (".parquet",),
    "report": (".html", ".htm"),
}


class Outputs(NamedTuple):
    table: str | Path | None = None
    dispatches: str | Path | None = None
    certificates: str | Path | None = None
    best: str | Path | None = None
    report: str | Path | None = None
    proxy: str | Path | None = None

    def check(self, inputs: Iterable[object]) -> None:
        """Each must be writable, and be neither another one nor one of the command's `inputs`."""
        taken = list(inputs)
        for kind, path in self._files():
            if kind in _ENDINGS and (problem := ending_problem(path, _ENDINGS[kind])):
                warnings.warn(problem, OddNameWarning, stacklevel=2)
            require_writable(path, taken)
            taken.append(path)

    def _files(self) -> Iterator[tuple[str, Path]]:
        for kind, path in self._asdict().items():
            if path and not (kind in ("table", "dispatches", "best") and path == PRINTED):
                yield kind, Path(path)
