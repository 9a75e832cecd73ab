"""The instances that certificates must be for, as far as their verifier has been told."""

from typing import Any, NamedTuple

import numpy as np

from dualproxy.exact.vectors import Rejected
from dualproxy.files.opening import Case
from dualproxy.files.study import LoadsBy, LoadsLike, TableLike, open_study
from dualproxy.files.tables.matching import name_key
from dualproxy.grid.arrays import Floats, digest
from dualproxy.grid.network import Network


class _Instance(NamedTuple):
    name: str
    loads: str  # digests
    grid: str


class Expected:
    def __init__(
        self,
        case: Case,
        loads: LoadsLike | None,
        loads_by: LoadsBy,
        outages: TableLike | None,
        generators: TableLike | None,
        decimal: str | None,
    ) -> None:
        network = case.network
        self._nominal = _Instance("", _digest(network.pd, network.qd), network.fingerprint)
        self._has_loads = loads is not None
        self._has_grids = any(given is not None for given in (loads, outages, generators))
        self._seen = self._other_loads = self.unchecked_grids = 0
        self._waiting: dict[str, _Instance] = {}
        if not self._has_grids:
            return
        tables: dict[str, Any] = {"outages": outages, "generators": generators, "decimal": decimal}
        if loads is None:  # a dataset's own instances are not what was asked for
            case = Case(case.name, network)
        for batch in open_study(case, loads, loads_by=loads_by, **tables).instances():
            grids = np.empty(len(batch), object)
            for grid, rows in batch.by_network(network):
                grids[rows] = grid.fingerprint
            for name, pd, qd, grid in zip(batch.instance, batch.pd, batch.qd, grids, strict=True):
                self._waiting[name_key(name)] = _Instance(str(name), _digest(pd, qd), grid)

    def tick_off(self, row: dict[str, Any], grid: Network) -> None:
        """Raises Rejected if this certificate is for another instance than its name says."""
        wanted = self._waiting.pop(name_key(row["instance"]), self._nominal._replace(loads=""))
        loads = _digest(row["pd"], row["qd"])
        self._seen += 1
        self._other_loads += loads != self._nominal.loads
        if self._has_loads and loads != wanted.loads:
            raise Rejected("it is for other loads than those given")
        if grid.fingerprint != wanted.grid:
            if self._has_grids:
                raise Rejected("it is for other outages or generator data than those given")
            self.unchecked_grids += 1

    def missing(self) -> list[str]:
        return [instance.name for instance in self._waiting.values()]

    def scope(self) -> str:
        """What a valid certificate among those seen so far is known to be for."""
        if self._has_loads:
            return "the bounds are for the loads that were given"
        if not self._other_loads:
            return "the bounds are for the case's own loads"
        return (
            f"the bounds are for the loads in the certificates, and {self._other_loads:,} of "
            f"{self._seen:,} are not the case's own; give --loads to check that they are yours"
        )


def _digest(pd: Floats, qd: Floats) -> str:
    return digest({"pd": np.asarray(pd, float), "qd": np.asarray(qd, float)})
