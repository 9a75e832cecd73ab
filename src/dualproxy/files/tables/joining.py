"""Each dispatch together with its instance, from another table."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.memory import is_count
from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.matching import NameIndex, first_alike, not_among, pairing
from dualproxy.files.tables.sources import Dealer, InstanceSource
from dualproxy.grid.arrays import Integers
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Loads that were stored twice may have been rounded to float32, or to six decimals.
_SAME_LOAD = 1e-6


class Dispatched(NamedTuple):
    """A batch of instances, and what gives their dispatches once their outages are known."""

    instances: Instances
    dispatches: Callable[[Instances], Dispatches | None]


class DispatchSource(NamedTuple):
    origin: Origin
    names: NDArray[Any]
    # From one position up to another, with or without the dispatches. If the source was told
    # that the loads come from elsewhere, its own are NaN wherever it has none.
    read: Callable[[int, int, bool], Iterator[Dispatched]]
    has_labels: bool = True  # its rows have labels,
    has_names: bool = True  # and those are surely instances' names


class Join:
    """In the order of the dispatches, and under the names of whichever side has any."""

    def __init__(self, source: DispatchSource, loads: InstanceSource, network: Network) -> None:
        self._source, self._loads, self._network = source, loads, network
        self.order = order = _order(source, loads)
        is_anonymous = not source.has_labels or (is_count(source.names) and not source.has_names)
        self.names = loads.names[order] if is_anonymous else source.names
        takes_names = not loads.has_names and len(order) == len(loads.names)
        self.load_names = self.names[np.argsort(order)] if takes_names else loads.names

    def read(self, start: int, stop: int, with_dispatches: bool) -> Iterator[Dispatched]:
        picked = self._loads.picked(self.order[start:stop], stop - start == len(self.order))
        dealer = Dealer(picked, Instances.concatenate)
        for own, dispatches in self._source.read(start, stop, with_dispatches):
            given = replace(dealer.take(len(own)), instance=self.names[start : start + len(own)])
            start += len(own)
            yield Dispatched(self._merged(own, given), dispatches)
        dealer.finish()

    def _merged(self, own: Instances, given: Instances) -> Instances:
        """`given` with the changes of the dispatches' `own`, unless one contradicts the other."""
        origin = self._source.origin
        for quantity, values, others in (("pd", own.pd, given.pd), ("qd", own.qd, given.qd)):
            differs = np.abs(values - others) > _SAME_LOAD * np.maximum(1, np.abs(others))
            for row, at in np.argwhere(differs)[:1] if differs.any() else ():
                raise origin.error(
                    f"instance {given.instance[row]} has {quantity} {values[row, at]:.10g} "
                    f"at bus {self._network.bus_id[at]}, but the loads give "
                    f"{others[row, at]:.10g}; give the loads only once"
                )
        for name in own.changes.keys() & given.changes.keys():
            if not np.array_equal(own.changes[name], given.changes[name]):
                raise origin.error(f"its instances differ from those of the loads in {name}")
        return replace(given, changes={**own.changes, **given.changes})


def _order(source: DispatchSource, loads: InstanceSource) -> Integers:
    """The position of each dispatch's instance among the loads."""
    origin, count = source.origin, len(source.names)
    if not source.has_labels:
        if count != len(loads.names):
            cause = f"{count} dispatches for {len(loads.names)} instances of the loads"
            raise origin.error(f"{cause}; to match them by name, give `instance`")
        return np.arange(count)
    if source.has_names and loads.has_names:
        order = NameIndex(loads.names, origin).positions(source.names)
    else:
        order = pairing(source.names, loads.names, origin)
    for name in source.names[order < 0]:
        raise origin.error(not_among(name, loads.names))
    if pair := first_alike(order):
        raise origin.error("{} and {} are the same instance".format(*source.names[list(pair)]))
    if len(unused := np.delete(loads.names, order)):
        cause = f"has no row for {len(unused)} instances of the loads, such as {unused[0]}"
        origin.warn("fewer", f"{cause}; they are left out")
    return order
