"""A dataset's instances, expressed against a network that came from elsewhere."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.datasets.matching import (
    UNMATCHED,
    branches_of,
    facing_as,
    generators_of,
    match,
    turned,
)
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import (
    BRANCH_DATA,
    BUS_DATA,
    CHANGES,
    GENERATOR_DATA,
    OUTAGES,
    Changes,
    Instances,
)
from dualproxy.grid.network import Network

# Values this close are one value that was converted to other units or to admittances, and back.
SAME_VALUE = 1e-12
_DC_DATA = ("dc_pmin", "dc_pmax", "dc_loss_fixed", "dc_loss_share", "dc_qmin", "dc_qmax")
_IN_MESSAGES = {"branch_out": "the branches in service", "gen_out": "the generators in service"}


class AnotherGrid(Exception):
    """No change of data or outage turns the network into the dataset's."""


def align(own: Network, target: Network, changed: set[str]) -> "Alignment":
    """`changed` names the arrays in which the dataset's instances differ from `own`."""
    if own.buses != target.buses:
        raise AnotherGrid(f"it has {own.buses} buses, not {target.buses}")
    if own.base_mva != target.base_mva:
        raise AnotherGrid(f"its baseMVA is {own.base_mva:g}, not {target.base_mva:g}")
    if target.open_branches.size:
        raise AnotherGrid("it has no open branches")
    if own.cost_slope.shape[1] > target.cost_slope.shape[1]:
        raise AnotherGrid("its cost curves have more pieces")
    # Buses keep the order of their numbers, or else that of their rows.
    by_number = np.argsort(target.bus_id)[np.argsort(np.argsort(own.bus_id))]
    attempts = []
    for buses in (by_number, np.arange(target.buses)):
        generators = match(generators_of(target), generators_of(own, buses))
        branches = match(branches_of(target), branches_of(own, buses))
        attempts.append(Alignment(own, target, buses, generators, branches, changed))
    best = min(attempts, key=lambda attempt: len(attempt.unmatched))
    if best.unmatched:
        others = f", nor have {len(best.unmatched) - 1} others" if best.unmatched[1:] else ""
        raise AnotherGrid(f"its {best.unmatched[0]} has no counterpart{others}")
    if differences := best.unchangeable_differences:
        raise AnotherGrid(f"it differs in {' and in '.join(differences)}")
    return best


@dataclass(frozen=True, eq=False)
class Alignment:
    own: Network
    target: Network
    # The position in `target` of each element of `own`.
    buses: Integers
    generators: Integers
    branches: Integers
    changed: set[str]

    @cached_property
    def unmatched(self) -> list[str]:
        own, bus_id = self.own, self.own.bus_id
        return [
            f"branch {own.branch_row[k]} (buses {bus_id[own.from_bus[k]]}-{bus_id[own.to_bus[k]]})"
            for k in np.flatnonzero(self.branches == UNMATCHED)
        ] + [
            f"generator {own.gen_row[k]} (bus {bus_id[own.gen_bus[k]]})"
            for k in np.flatnonzero(self.generators == UNMATCHED)
        ]

    @property
    def unchangeable_differences(self) -> list[str]:
        """Where the grids differ in something that no instance can change."""
        own, target = self.own, self.target
        ends, data = branches_of(target)
        branches = facing_as(ends[self.branches], branches_of(own, self.buses)), data[self.branches]
        *shunts, limits_current = np.array(branches).transpose(2, 0, 1)[len(BRANCH_DATA) :]
        scale = self._scale("charging")[self.branches]
        pairs: dict[str, list[Any]] = {
            "the shunts at the ends of its branches": [(*pair, scale) for pair in shunts],
            "which ratings limit the current": [(*limits_current[:, np.isfinite(own.rate)], 0)],
            "the power factors of its dispatchable loads": [
                (_ratios(own), _ratios(target)[self.generators], 0)
            ],
            "its DC lines": [(self.buses[own.dc_ends], target.dc_ends, 0)]
            + [(getattr(own, name), getattr(target, name), 1) for name in _DC_DATA],
        }
        return [what for what in pairs if not all(_agree(*pair) for pair in pairs[what])]

    @property
    def lasting_differences(self) -> list[str]:
        """Where the grids differ in something that the dataset's instances never change."""
        return [_IN_MESSAGES.get(name, name) for name in self._fixed if name not in self._varying]

    def instances(self, instances: Instances) -> Instances:
        count = len(instances)
        changes = {
            name: np.broadcast_to(values, (count, *values.shape[1:]))
            for name, values in self._fixed.items()
        } | self._placed(self._varying, instances.changes, count)
        pd, qd = (self._at_buses(loads) for loads in (instances.pd, instances.qd))
        return Instances(instances.instance, pd, qd, changes)

    def dispatches(self, dispatches: Dispatches) -> Dispatches:
        placed: dict[str, Any] = {}
        for name, values in dispatches.arrays.items():
            if name in ("vm", "va"):
                placed[name] = self._at_buses(values)
            elif name in ("pg", "qg"):
                placed[name] = np.zeros((len(values), self.target.generators))
                placed[name][np.isnan(values).all(axis=1)] = np.nan
                placed[name][:, self.generators] = values
        return replace(dispatches, **placed)

    def _at_buses(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values[:, np.argsort(self.buses)])

    @cached_property
    def _is_opposed(self) -> NDArray[Any]:
        return self.buses[self.own.from_bus] != self.target.from_bus[self.branches]

    @cached_property
    def _varying(self) -> list[str]:
        names = set(self.changed)
        if self._is_opposed.any() and "tap" in names:
            names |= {"r", "x", "charging"}
        if self._is_opposed.any() and names & {"angle_min", "angle_max"}:
            names |= {"angle_min", "angle_max"}
        return [name for name in CHANGES if name in names]

    @cached_property
    def _fixed(self) -> dict[str, NDArray[Any]]:
        """The changes that turn `target` into `own`, as one row."""
        has_costs = self.own.labels.has_costs
        names = [name for name in CHANGES if has_costs or not name.startswith("cost_")]
        return {
            name: values
            for name, values in self._placed(names, {}, 1).items()
            if (values != (False if name in OUTAGES else getattr(self.target, name))).any()
        }

    def _placed(self, names: list[str], changes: Changes, count: int) -> dict[str, NDArray[Any]]:
        """These arrays, in the target's layout. An element that only the target has is out."""

        def given(name: str) -> NDArray[Any]:
            own = self._positions(name) < 0 if name in OUTAGES else getattr(self.own, name)
            return np.broadcast_to(changes.get(name, own), (count, *own.shape))

        arrays = {name: given(name) for name in names}
        if self._is_opposed.any() and arrays.keys() & BRANCH_DATA:
            data = np.stack([given(name) for name in BRANCH_DATA], axis=-1)
            data[:, self._is_opposed] = turned(data[:, self._is_opposed])
            arrays |= {name: data[..., k] for k, name in enumerate(BRANCH_DATA) if name in arrays}
        return {name: self._place(name, values) for name, values in arrays.items()}

    def _place(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        if name in OUTAGES:
            elements = self.target.generators if name == "gen_out" else self.target.branches
            is_out = np.ones((len(values), elements), dtype=bool)
            is_out[:, self._positions(name)] = values
            return is_out
        usual = getattr(self.target, name)
        placed = np.repeat(usual[None], len(values), axis=0)
        if usual.ndim == 2:  # a cost with fewer lines repeats its last
            values = values[..., np.arange(usual.shape[1]).clip(max=values.shape[2] - 1)]
        placed[:, self._positions(name)] = values
        is_same = np.isclose(placed, usual, rtol=SAME_VALUE, atol=SAME_VALUE * self._scale(name))
        if usual.ndim == 2:  # the lines that it repeats must stay exactly equal
            is_same = is_same.all(axis=2, keepdims=True)
        return np.where(is_same, usual, placed)

    def _positions(self, name: str) -> Integers:
        if name in BUS_DATA:
            return self.buses
        return self.generators if name in ("gen_out", *GENERATOR_DATA) else self.branches

    def _scale(self, name: str) -> Any:
        """A value that is recovered from admittances has their rounding error, even if it is 0."""
        impedance = np.hypot(self.target.r, self.target.x)
        scales: dict[str, Any] = {
            "r": impedance,
            "x": impedance,
            "charging": 0.01 / impedance,
            "shift": 0.01,
        }
        return scales.get(name, 0.0)


def _ratios(network: Network) -> Floats:
    """Of each generator's reactive power to its active power; infinite if that is free."""
    ratios = np.full(network.generators, np.inf)
    ratios[network.tied_gen] = network.tied_ratio
    return ratios


def _agree(first: Floats, second: Floats, scale: Any) -> bool:
    return first.shape == second.shape and bool(
        np.isclose(first, second, rtol=SAME_VALUE, atol=SAME_VALUE * scale).all()
    )
