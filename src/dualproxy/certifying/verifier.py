"""Takes each certificate of a file to the exact check, and holds its claim to the result."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from tqdm import tqdm

from dualproxy.certifying.expected import Expected
from dualproxy.errors import InputError
from dualproxy.exact.models import ExactModel, certificate_fields, exact_model
from dualproxy.exact.vectors import Rejected
from dualproxy.files.stored.parquet import Dataset
from dualproxy.files.stored.records import shaped_changes, stored_rows
from dualproxy.grid.instances import changed_network
from dualproxy.grid.network import Network
from dualproxy.grid.rationals import round_down


class Verdict(NamedTuple):
    instance: str
    valid: bool
    bound: float
    exact: float
    reason: str


def verdicts_on(stored: Dataset, network: Network, expected: Expected) -> Iterator[Verdict]:
    """One for each certificate, and then one for each expected instance that has none."""
    try:
        checker = _Checker(stored.provenance)
    except Rejected as error:
        raise InputError(f"the certificates cannot be checked: {error}") from None
    rows = stored_rows(stored, ["instance", "status", "bound"], checker.fields)
    for row in tqdm(rows, "verify", stored.rows, disable=None, delay=2):
        exact, reason = -math.inf, ""
        try:
            grid = _grid_of(row, network)
            expected.tick_off(row, grid)
            exact = checker.proven_value(row, grid)
            if row["bound"] > exact:
                raise Rejected("the claim is more than the certificate proves")
        except Rejected as rejection:
            reason = str(rejection)
        yield Verdict(row["instance"], not reason, row["bound"], exact, reason)
    for name in expected.missing():
        yield Verdict(name, False, math.nan, -math.inf, "it has no certificate")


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
