"""Exports the duals behind bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from dualproxy.exact.models import certificate_fields
from dualproxy.files.stored.parquet import VECTOR
from dualproxy.files.stored.records import row_writer
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.relaxations.interface import Relaxation

# The columns of one instance's certificate that prove something: vectors, as a rule.
Proof = Mapping[str, Any]


class Bounded(NamedTuple):
    """An entry for each instance."""

    bound: Floats  # proven, in $/h; +inf if infeasible
    proofs: Sequence[Proof]  # empty unless they were asked for
    blamed: Mapping[int, str] = {}  # by row: the limit that a proof of infeasibility leans on most


@contextmanager
def certificate_file(
    path: str | Path | None,
    relaxation: Relaxation,
    more_columns: Mapping[str, pa.DataType] | None = None,
) -> Iterator[Callable[[Instances, Bounded], None]]:
    """Yields a function that appends certificates, or without a path does nothing."""
    if path is None:
        yield lambda *_: None
        return
    options = relaxation.layout.options
    columns = {"instance": pa.string(), "status": pa.string(), "bound": pa.float64()}
    columns |= dict.fromkeys(certificate_fields(options["relaxation"]), VECTOR)
    columns |= more_columns or {}
    with row_writer(path, "certificates", relaxation.network, columns, options) as append:

        def export(instances: Instances, bounded: Bounded) -> None:
            for row, (bound, proof) in enumerate(zip(bounded.bound, bounded.proofs, strict=True)):
                status = "infeasible" if np.isposinf(bound) else "bounded"
                claim = {"instance": str(instances.instance[row]), "status": status, "bound": bound}
                append(instances, row, {**claim, **proof})

        yield export
