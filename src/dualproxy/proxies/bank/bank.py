"""The dual bank: solved duals that bound any load, and rays that prove loads infeasible."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dualproxy.dispatching.starts import Start
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.proxies.bank.changed import ChangedGrids
from dualproxy.proxies.bank.envelope import Envelope
from dualproxy.proxies.bank.findings import Finding, from_arrays, to_arrays
from dualproxy.proxies.interface import Certificate, Proofs, Proxy
from dualproxy.proxies.storage import Stored
from dualproxy.relaxations.interface import Relaxation
from dualproxy.solvers.kinds import KINDS, kind_of

BANK_METHODS = tuple(dict.fromkeys(kind.bank_method for kind in KINDS.values()))


class Bank(Proxy):
    def __init__(
        self,
        relaxation: Relaxation,
        findings: Sequence[Finding],
        provenance: dict[str, Any],
        starts: Sequence[Start] = (),
    ) -> None:
        """`findings` has one for each solve, in order. No constant is kept: all are proven here."""
        self.method = kind_of(relaxation).bank_method
        self.relaxation, self.provenance = relaxation, provenance | {"solves": len(findings)}
        self.findings, self._blend = list(findings), provenance["blend"]
        self.starts = starts
        self._changed = ChangedGrids(relaxation, self.findings, self._blend)

    @property
    def label(self) -> str:
        return kind_of(self.relaxation).bank_label

    @classmethod
    def from_stored(cls, stored: Stored) -> "Bank":
        return cls(stored.relaxation, from_arrays(stored.arrays), stored.provenance, stored.starts)

    def save(self, path: str | Path) -> None:
        Stored(
            self.method, self.relaxation, to_arrays(self.findings), self.provenance, self.starts
        ).save(path)

    def first(self, solves: int) -> "Bank":
        """The bank as it was after this many solves."""
        return Bank(self.relaxation, self.findings[:solves], self.provenance, self.starts)

    def extended(self, findings: Sequence[Finding]) -> "Bank":
        return Bank(self.relaxation, [*self.findings, *findings], self.provenance, self.starts)

    def intact_bounds(self, loads: Loads) -> Floats:
        return np.concatenate([np.empty(0), *(part.bound for part in self._intact.blocks(loads))])

    def intact_certificates(self, loads: Loads) -> Iterator[tuple[float, Certificate]]:
        for proofs in self._intact.blocks(loads):
            for row, bound in enumerate(proofs.bound):
                yield bound, proofs.certificate(row)

    def changed_proofs(self, network: Network, instances: Instances) -> Proofs:
        return self._changed.proofs(network, instances)

    @cached_property
    def _intact(self) -> Envelope:
        own = [finding for finding in self.findings if not finding.outages]
        return Envelope(self.relaxation, own or self.findings, self._blend)
