"""Takes each certificate of a file to the exact check, and holds its claim to the result."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from dualproxy.errors import InputError
from dualproxy.exact import upper
from dualproxy.exact.models import ExactModel, certificate_fields, exact_model
from dualproxy.exact.vectors import Rejected
from dualproxy.files.stored.parquet import StoredParquet
from dualproxy.files.stored.records import shaped_changes, stored_rows
from dualproxy.grid.instances import changed_network
from dualproxy.grid.network import Network
from dualproxy.grid.rationals import round_down
from dualproxy.progress import progress_bar
from dualproxy.verifying.expected import Expected

_CLAIM = ("instance", "status", "bound")
_OPTIONAL = ("relaxation", "upper")


class Verdict(NamedTuple):
    instance: str
    valid: bool
    bound: float
    exact: float
    reason: str
    upper: float = math.nan


def verdicts_on(stored: StoredParquet, network: Network, expected: Expected) -> Iterator[Verdict]:
    """One for each certificate, and then one for each expected instance that has none."""
    scalars = [*_CLAIM, *(name for name in _OPTIONAL if name in stored.columns)]
    rows = stored_rows(stored, scalars, _vector_names(stored))
    checker = _Checker(stored.provenance)
    for row in progress_bar("verify", stored.rows, rows):
        exact, most, reason = -math.inf, math.nan, ""
        try:
            grid = _grid_of(row, network)
            expected.tick_off(row, grid)
            exact = checker.proven_value(row, grid)
            if row["bound"] > exact:
                raise Rejected("the claim is more than the certificate proves")
            most = _proven_upper(row, grid)
        except Rejected as rejection:
            reason = str(rejection)
        yield Verdict(row["instance"], not reason, row["bound"], exact, reason, most)
    for name in expected.missing():
        yield Verdict(name, False, math.nan, -math.inf, "it has no certificate")


def _vector_names(stored: StoredParquet) -> list[str]:
    """The file's own relaxation's, which it must have, and any others."""
    try:
        required = certificate_fields(stored.provenance.get("relaxation", "soc"))
    except Rejected as error:
        raise InputError(f"{stored.path}: the certificates cannot be checked: {error}") from None
    taken = {*_CLAIM, *_OPTIONAL, "pd", "qd", *required}
    return [*required, *(name for name in stored.columns if name not in taken and "." not in name)]


def _vectors(row: dict[str, Any], fields: Iterable[str]) -> dict[str, Any]:
    vectors = {name: row.get(name) for name in ("pd", "qd", *fields)}
    if any(values is None for values in vectors.values()):
        raise Rejected("its loads or duals are missing, so it proves nothing")
    return vectors


def _proven_upper(row: dict[str, Any], grid: Network) -> float:
    """NaN if the certificate claims no upper bound."""
    if row.get("upper") is None:
        return math.nan
    cost, _ = upper.proven_upper(grid, _vectors(row, upper.FIELDS))
    if not cost <= row["upper"]:
        raise Rejected("its upper bound is less than the certificate proves")
    return row["upper"]


def _grid_of(row: dict[str, Any], network: Network) -> Network:
    try:
        return changed_network(network, shaped_changes(row, network))
    except InputError as error:
        raise Rejected(f"its grid is not valid: {error}") from None


class _Checker:
    """Keeps the exact models of the grid that it last met."""

    def __init__(self, header: dict[str, Any]) -> None:
        self._header, self._fingerprint = header, ""
        self._models: dict[str, ExactModel] = {}

    def proven_value(self, row: dict[str, Any], grid: Network) -> float:
        claim = row["bound"]
        status = "infeasible" if claim == math.inf else "bounded"
        if claim is None or math.isnan(claim) or row["status"] != status:
            raise Rejected("its status and its bound do not make a claim")
        name = row.get("relaxation") or self._header.get("relaxation", "soc")
        vectors = _vectors(row, certificate_fields(name))
        if grid.fingerprint != self._fingerprint:
            self._fingerprint, self._models = grid.fingerprint, {}
        if name not in self._models:
            self._models[name] = exact_model(grid, name, self._header)
        value = self._models[name].bound(vectors, with_costs=claim < math.inf)
        if claim == math.inf:
            return math.inf if value > 0 else -math.inf
        return round_down(value)
