"""What every proxy offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualproxy import display
from dualproxy.dispatching.starts import Start
from dualproxy.files.study import LoadsLike, read_loads
from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import Relaxation

Certificate = Mapping[str, Floats]
# Certificates of changed grids are made group by group, and wait here for their turn.
_WAITING_CERTIFICATES = 256


class Proofs(NamedTuple):
    """For each load, a proven bound and the dual that gives it: a ray where it is +inf."""

    relaxation: Relaxation
    bound: Floats
    dual: Callable[[int], Floats]

    def certificate(self, row: int) -> Certificate:
        is_ray = self.bound[row] == np.inf
        model = self.relaxation.without_costs if is_ray else self.relaxation
        return model.certificate(self.dual(row))


class Proxy(ABC):
    """Bounds any instance of one grid without a solve. `fit` and `load_proxy` make one.

    Give it to `certify` or `bound`, which read and check loads in any form.

    Attributes:
        method: `bank`, `sdp-bank`, or the name of a neural method.
        provenance: how it was made, with at least the `solves` and `seconds` that it took.
    """

    method: str
    relaxation: Relaxation
    # A neural proxy's also has `history`, a list of {step, seconds, validation_bound}.
    provenance: dict[str, Any]
    starts: Sequence[Start] = ()  # of quick dispatches

    @property
    def label(self) -> str:
        """What a table or a message calls it."""
        return self.method

    def __repr__(self) -> str:
        solves = display.counted(self.provenance.get("solves", 0), "solve")
        buses = display.counted(self.relaxation.network.buses, "bus", "buses")
        return f"<Proxy: {self.method}, {self.relaxation.name} relaxation, {solves}, {buses}>"

    def bound(self, loads: LoadsLike) -> Floats:
        """Proven lower bounds in $/h, and +inf where an instance is proved infeasible.

        With `Loads` it is quicker than `dualproxy.bound`, which first checks them.

        Args:
            loads: finite NumPy arrays in MW and MVAr, such as `read_loads` gives; or a pair
                `(pd, qd)` or a table, which are read and checked.
        """
        loads = self._read(loads)
        instances, intact = Instances.of(loads), self.relaxation.network
        if not instances.changes:
            return self.intact_bounds(loads)
        bounds = np.empty(len(loads))
        for network, rows in instances.by_network(intact):
            if network is intact:
                bounds[rows] = self.intact_bounds(instances[rows].loads)
            else:
                bounds[rows] = self.changed_proofs(network, instances[rows]).bound
        return bounds

    def certificates(self, loads: LoadsLike) -> Iterator[tuple[float, Certificate]]:
        """Each instance's bound with the full dual that proves it."""
        loads = self._read(loads)
        instances = Instances.of(loads)
        if not instances.changes:
            yield from self.intact_certificates(loads)
            return
        for first in range(0, len(instances), _WAITING_CERTIFICATES):
            yield from self._certificates_by_network(
                instances[first : first + _WAITING_CERTIFICATES]
            )

    def _read(self, loads: LoadsLike) -> Loads:
        return loads if isinstance(loads, Loads) else read_loads(loads, self.relaxation.network)

    def _certificates_by_network(self, instances: Instances) -> list[tuple[float, Certificate]]:
        found: dict[int, tuple[float, Certificate]] = {}
        for network, rows in instances.by_network(self.relaxation.network):
            if network is self.relaxation.network:
                found |= zip(rows, self.intact_certificates(instances[rows].loads), strict=True)
            else:
                proofs = self.changed_proofs(network, instances[rows])
                for place, row in enumerate(rows):
                    found[row] = proofs.bound[place], proofs.certificate(place)
        return [found[row] for row in range(len(instances))]

    @abstractmethod
    def intact_bounds(self, loads: Loads) -> Floats:
        """`bound`, on the proxy's own network."""

    @abstractmethod
    def intact_certificates(self, loads: Loads) -> Iterator[tuple[float, Certificate]]:
        """`certificates`, on the proxy's own network."""

    @abstractmethod
    def changed_proofs(self, network: Network, instances: Instances) -> Proofs:
        """For instances that all have this network. No bound of the intact one holds for it."""

    @abstractmethod
    def save(self, path: str | Path) -> None:
        """Write the proxy to `path`, as one safetensors file that holds its network too."""


def best_of(relaxation: Relaxation, candidates: list[Floats], loads: Loads) -> Proofs:
    """Proves each load's candidates, of the intact grid, on this one. Each has a row a load."""
    # The zero dual has every generator at its cheapest, so the bound is always finite.
    duals = np.zeros((len(loads), relaxation.dual_length))
    bound = relaxation.prove(duals, loads)
    for trial in map(relaxation.carried, candidates):
        value = relaxation.prove(trial, loads)
        better = value > bound
        duals[better], bound[better] = trial[better], value[better]
    return Proofs(relaxation, bound, duals.__getitem__)
