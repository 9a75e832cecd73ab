"""A batch of instances that may differ by more than their loads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.grid.voltage_limits import named_without, voltage_setters

OUTAGES = ("branch_out", "gen_out")
GENERATOR_DATA = ("pmin", "pmax", "qmin", "qmax", "cost_quadratic", "cost_slope", "cost_intercept")
BRANCH_DATA = ("r", "x", "charging", "tap", "shift", "rate", "angle_min", "angle_max")
BUS_DATA = ("gs", "bs", "vmin", "vmax")
CHANGES = (*OUTAGES, *GENERATOR_DATA, *BRANCH_DATA, *BUS_DATA)
_WHEN_OUT = {
    "gen_out": dict.fromkeys(GENERATOR_DATA, 0.0),
    "branch_out": {"rate": np.inf, "angle_min": -np.inf, "angle_max": np.inf},
}

Changes = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Instances(Loads):
    """Loads, and how each instance's grid differs from one network.

    Each of `changes` has a row for each instance. `branch_out` and `gen_out` flag the network's
    elements. Any other stands in for the network's array of that name, in its shape and unit.
    All batches of one source have the same names.

    If the loads were given by the elements of a pandapower net, `demand` keeps what each takes:
    for each instance, a row of MW and one of MVAr, in the order of the network's `demand_index`.
    """

    changes: Changes = field(default_factory=dict)
    demand: Floats | None = None

    @classmethod
    def of(cls, loads: Loads) -> "Instances":
        return loads if isinstance(loads, Instances) else cls(loads.instance, loads.pd, loads.qd)

    def __getitem__(self, rows: slice | Sequence[int] | NDArray[Any]) -> Self:
        changes = {name: values[rows] for name, values in self.changes.items()}
        demand = None if self.demand is None else self.demand[rows]
        return type(self)(self.instance[rows], self.pd[rows], self.qd[rows], changes, demand)

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        changes = {
            name: np.concatenate([batch.changes[name] for batch in batches])
            for name in batches[0].changes
        }
        parts = [batch.demand for batch in batches if batch.demand is not None]
        demand = np.concatenate(parts) if len(parts) == len(batches) else None
        return replace(super().concatenate(batches), changes=changes, demand=demand)

    @property
    def loads(self) -> Loads:
        """Without the changes."""
        return Loads(self.instance, self.pd, self.qd)

    def changes_at(self, row: int) -> Changes:
        return {name: values[row] for name, values in self.changes.items()}

    def by_network(self, network: Network) -> Iterator[tuple[Network, Integers]]:
        """Each different grid among the instances, with the rows that have it."""
        for rows in equal_rows(list(self.changes.values()), len(self)):
            yield changed_network(network, self.changes_at(rows[0])), rows


def equal_rows(arrays: Sequence[NDArray[Any]], count: int) -> list[Integers]:
    """The `count` rows, grouped by their values in all of these arrays."""
    if not arrays:
        return [np.arange(count)]
    groups: dict[bytes, list[int]] = {}
    for row in range(count):
        groups.setdefault(b"".join(values[row].tobytes() for values in arrays), []).append(row)
    return [np.array(rows) for rows in groups.values()]


def changed_network(network: Network, changes: Changes) -> Network:
    """One instance's grid, or `network` itself if nothing differs. Elements keep their places."""
    arrays: dict[str, Any] = {
        name: values
        for name, values in changed_arrays(network, changes).items()
        if not np.array_equal(values, getattr(network, name))
    }
    if len(opened := np.flatnonzero(changes.get("branch_out", ()))):
        arrays["open_branches"] = np.union1d(network.open_branches, opened)
    if "vmin" in changes and "gen_out" in changes:
        lost = np.flatnonzero(changes["gen_out"] & voltage_setters(network))
        network = named_without(network, tuple(lost.tolist()))
    return replace(network, **arrays) if arrays else network


def changed_arrays(network: Network, changes: Changes) -> dict[str, NDArray[Any]]:
    """What stands in for the network's arrays, for the changes of one instance or of a batch.

    A branch that is out has no limits. A generator that is out makes nothing and costs nothing,
    not even its constant term.
    """
    arrays = {name: values for name, values in changes.items() if name not in OUTAGES}
    for outage, values_when_out in _WHEN_OUT.items():
        if outage in changes and changes[outage].any():
            for name, value in values_when_out.items():
                intact = getattr(network, name)
                is_out = changes[outage][..., None] if intact.ndim == 2 else changes[outage]
                arrays[name] = np.where(is_out, value, arrays.get(name, intact))
    return arrays
