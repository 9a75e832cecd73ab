"""`dualproxy verify`."""

from __future__ import annotations

import logging
import os
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.opening import CaseLike, open_case
from dualproxy.files.output.results import Result, tally
from dualproxy.files.output.writing import results_writer
from dualproxy.files.stored.records import open_for
from dualproxy.files.study import LoadsBy, LoadsLike, TableLike
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.running.outputs import Outputs
from dualproxy.verifying.claims import verdicts_on
from dualproxy.verifying.expected import Expected

_log = logging.getLogger(__name__)


class _Fields(NamedTuple):
    instance: NDArray[np.str_]
    valid: Flags
    bound: Floats
    exact: Floats
    reason: NDArray[np.str_]


class Verdicts(Result, _Fields):
    """What `verify` returns, with an entry for each certificate. Unpacking ends with `reason`.

    Attributes:
        instance: each instance's name.
        valid: whether the certificate proves all that it claims.
        bound: the lower bound that it claims, in $/h; +inf claims infeasibility.
        exact: the lower bound that it proves, rounded down.
        reason: why it is not valid.
        upper: of `certify`'s certificates with `prove_feasible`: a proven upper bound on the
            optimal cost, in $/h; NaN if there is none.
        scope: what was verified, and what was not.
    """

    upper: Floats | None = None
    scope: str = ""
    _later_columns = ("upper",)

    def _facts(self) -> list[str]:
        return [*tally(np.where(self.valid, "valid", "rejected")), self.scope]


def verify(
    case: CaseLike,
    certificates: str | Path,
    loads: LoadsLike | None = None,
    *,
    loads_by: LoadsBy = "bus",
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
    output: str | Path | None = None,
) -> Verdicts:
    """Check exported certificates in exact arithmetic.

    A certificate holds its own loads, outages and generator data. Give yours to check those too.

    Args:
        case: the grid; see `read_case`.
        certificates: the Parquet file that `solve`, `bound` or `certify` wrote.
        loads: the instances that it must be for, in MW and MVAr.
        loads_by: what the numbers in `loads` count: `bus`, `load`, `area` or `zone`.
        outages: the table `instance,element,id` that it must be for, or `"n-1"`.
        generators: the table `instance,gen` of limits and costs that it must be for.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
        output: a CSV or Parquet file for the table, or "-" to print it.
    """
    if not isinstance(certificates, str | os.PathLike):
        raise InputError(
            f"the certificates must be a file, not a {type(certificates).__name__}; "
            '`certify`, `solve` and `bound` write one with certificates="proof.parquet"'
        )
    Outputs(output).check((case, certificates, loads, outages, generators))
    opened = open_case(case)
    stored = open_for(certificates, opened.network)
    if stored.provenance["kind"] != "certificates" or stored.rows == 0:
        raise InputError(f"{certificates}: holds no certificates")
    expected = Expected(opened, loads, loads_by, outages, generators, decimal)
    instance, valid, bound, exact, reason, upper = map(
        np.array, zip(*verdicts_on(stored, opened.network, expected), strict=True)
    )
    verdicts = Verdicts(instance, valid, bound.astype(float), exact, reason)
    verdicts._with(scope=expected.scope(), upper=upper if "upper" in stored.columns else None)
    with results_writer(output) as write:
        write(verdicts.columns())
    if expected.unchecked_grids:
        warnings.warn(
            f"{certificates}: {expected.unchecked_grids} are for grids with outages or other data "
            "than the case's; give --outages, --generators or --loads to check that they are yours",
            InputWarning,
            stacklevel=2,
        )
    if valid.all():
        _log.info(f"Verified on {opened.name}: {verdicts.scope}.")
    return verdicts
