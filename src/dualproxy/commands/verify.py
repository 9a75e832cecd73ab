"""`dualproxy verify`."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from dualproxy.commands.inputs import LoadsLike, TableLike, load_stream
from dualproxy.commands.options import given
from dualproxy.errors import InputError, InputWarning
from dualproxy.exact.models import ExactModel, certificate_fields, exact_model
from dualproxy.exact.vectors import Rejected
from dualproxy.files.opening import CaseLike, read_case
from dualproxy.files.stored.records import open_for, shaped_changes, stored_rows
from dualproxy.files.tables.matching import name_key
from dualproxy.grid.arrays import Flags, Floats, digest
from dualproxy.grid.instances import changed_network
from dualproxy.grid.network import Network
from dualproxy.grid.rationals import round_down


class Verdicts(NamedTuple):
    instance: NDArray[np.str_]
    valid: Flags
    bound: Floats  # as claimed; +inf claims infeasibility
    exact: Floats  # what the certificate proves, rounded down
    reason: NDArray[np.str_]  # why it is not valid


def verify(
    case: CaseLike,
    certificates: str | Path,
    loads: LoadsLike | None = None,
    *,
    outages: TableLike | None = None,
    generators: TableLike | None = None,
    decimal: str | None = None,
) -> Verdicts:
    """Check exported certificates in exact arithmetic.

    A certificate holds its own loads, outages and generator data. Give yours to check those too.

    Args:
        case: the grid; see `read_case`.
        certificates: the Parquet file that `solve`, `bound` or `certify` wrote.
        loads: the instances that it must be for, in MW and MVAr.
        outages: the table `instance,element,id` that it must be for.
        generators: the table `instance,gen` of limits and costs that it must be for.
        decimal: the decimal mark of text tables, `.` or `,`. By default it is detected.
    """
    network = read_case(case)
    dataset = open_for(certificates, network)
    if dataset.provenance["kind"] != "certificates" or dataset.rows == 0:
        raise InputError(f"{certificates}: holds no certificates")
    checker = _Checker(dataset.provenance)
    expected = _Expected(network, loads, given(outages=outages, generators=generators), decimal)

    verdicts = []
    rows = stored_rows(dataset, ["instance", "status", "bound"], checker.fields)
    for row in tqdm(rows, "verify", dataset.rows, disable=None, delay=2):
        exact, reason = -math.inf, ""
        try:
            grid = _grid_of(row, network)
            expected.tick_off(row, grid)
            exact = checker.proven_value(row, grid)
            if row["bound"] > exact:
                raise Rejected("the claim is more than the certificate proves")
        except Rejected as rejection:
            reason = str(rejection)
        verdicts.append((row["instance"], not reason, row["bound"], exact, reason))
    verdicts += [
        (name, False, math.nan, -math.inf, "it has no certificate")
        for name, *_ in expected.waiting.values()
    ]
    if expected.unchecked_grids:
        warnings.warn(
            f"{certificates}: {expected.unchecked_grids} are for grids with outages or other data "
            "than the case's; give --outages, --generators or --loads to check that they are yours",
            InputWarning,
            stacklevel=2,
        )
    instance, valid, bounds, exacts, reasons = map(np.array, zip(*verdicts, strict=True))
    return Verdicts(instance, valid, bounds.astype(float), exacts, reasons)


def _grid_of(row: dict[str, Any], network: Network) -> Network:
    try:
        return changed_network(network, shaped_changes(row, network))
    except InputError as error:
        raise Rejected(f"its grid is not valid: {error}") from None


class _Checker:
    """Keeps the exact model of the grid that it last met."""

    def __init__(self, header: dict[str, Any]) -> None:
        self._header, self._relaxation = header, header.get("relaxation", "soc")
        self.fields = certificate_fields(self._relaxation)
        self._models: dict[str, ExactModel] = {}

    def proven_value(self, row: dict[str, Any], grid: Network) -> float:
        claim = row["bound"]
        status = "infeasible" if claim == math.inf else "bounded"
        if claim is None or math.isnan(claim) or row["status"] != status:
            raise Rejected("its status and its bound do not make a claim")
        vectors = {name: row[name] for name in ("pd", "qd", *self.fields)}
        if any(values is None for values in vectors.values()):
            raise Rejected("its loads or duals are missing, so it proves nothing")
        if grid.fingerprint not in self._models:
            self._models = {grid.fingerprint: exact_model(grid, self._relaxation, self._header)}
        value = self._models[grid.fingerprint].bound(vectors, with_costs=claim < math.inf)
        if claim == math.inf:
            return math.inf if value > 0 else -math.inf
        return round_down(value)


class _Expected:
    """The instances that the certificates must be for, as far as the caller has said."""

    def __init__(
        self,
        network: Network,
        loads: LoadsLike | None,
        tables: dict[str, Any],
        decimal: str | None,
    ) -> None:
        self._intact, self._has_loads = network.fingerprint, loads is not None
        self._has_grids = self._has_loads or bool(tables)
        self.unchecked_grids = 0
        self.waiting: dict[str, tuple[str, str, str]] = {}  # the name, and digests of its data
        if not self._has_grids:
            return
        for batch in load_stream(loads, network, decimal=decimal, **tables)[1]:
            grids = np.empty(len(batch), object)
            for grid, rows in batch.by_network(network):
                grids[rows] = grid.fingerprint
            for name, pd, qd, grid in zip(batch.instance, batch.pd, batch.qd, grids, strict=True):
                self.waiting[name_key(name)] = str(name), _digest(pd, qd), grid

    def tick_off(self, row: dict[str, Any], grid: Network) -> None:
        unknown = "", "", self._intact
        _, loads, fingerprint = self.waiting.pop(name_key(row["instance"]), unknown)
        if self._has_loads and loads != _digest(row["pd"], row["qd"]):
            raise Rejected("it is for other loads than those given")
        if grid.fingerprint != fingerprint:
            if self._has_grids:
                raise Rejected("it is for other outages or generator data than those given")
            self.unchecked_grids += 1


def _digest(pd: Floats, qd: Floats) -> str:
    return digest({"pd": np.asarray(pd, float), "qd": np.asarray(qd, float)})
