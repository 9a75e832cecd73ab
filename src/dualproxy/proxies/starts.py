"""The starts of quick dispatches that a proxy holds."""

from weakref import WeakKeyDictionary

import numpy as np

from dualproxy import clock
from dualproxy.dispatching.batches import suits_quick_way
from dualproxy.dispatching.quick import QuickDispatcher
from dualproxy.dispatching.starts import Starts, solver_for_starts, start_at, typical_instances
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.progress import progress_bar
from dualproxy.proxies.interface import Proxy

_SAMPLE = 2000
_DISPATCHERS: WeakKeyDictionary[Proxy, QuickDispatcher] = WeakKeyDictionary()


def add_starts(proxy: Proxy, pool: Instances, deadline: float = np.inf) -> None:
    """At typical loads of these instances. It begins no solve after `deadline`."""
    network, began = proxy.relaxation.network, clock.now()
    sample = pool[:_SAMPLE]
    if not sample.changes:  # a bound on a changed grid takes too long for this
        sample = sample[proxy.bound(sample) < np.inf]
    if not (suits_quick_way(network) and len(sample)):
        return
    typical, solver = typical_instances(sample, _count(network)), solver_for_starts(network)
    rows = progress_bar("starts", len(typical), range(len(typical)))
    starts = (start_at(solver, typical[[row]]) for row in rows if clock.now() < deadline)
    proxy.starts = [start for start in starts if start]
    proxy.provenance["seconds_for_starts"] = clock.now() - began


def quick_dispatcher(proxy: Proxy, network: Network) -> QuickDispatcher:
    """For the proxy's grid as a case states it. What it derives lasts as long as the proxy."""
    kept = _DISPATCHERS.get(proxy)
    if kept is None or _problem(kept.starts.network) != _problem(network):
        kept = _DISPATCHERS[proxy] = QuickDispatcher(Starts(network, proxy.starts))
    return kept


def _count(network: Network) -> int:
    """A small grid needs few, and on a large one each is dear."""
    return int(np.clip(min(network.buses // 4, 60_000 // network.buses), 4, 24))


def _problem(network: Network) -> object:
    """The fingerprint leaves out what only an operating point needs."""
    return network.fingerprint, network.reference_bus_id.tolist(), network.reference_angle.tolist()
