"""A system's bank of SDP duals: its relaxation, its solves in parallel shards, and their union."""

from typing import Any

import numpy as np

from dualproxy import clock
from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import read_case
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.proxies.bank.bank import Bank
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.bank.findings import from_arrays
from dualproxy.proxies.bank.fitting import BankFit
from dualproxy.proxies.bank.spread import Spread
from dualproxy.proxies.starts import add_starts
from dualproxy.proxies.storage import Stored, read_stored
from dualproxy.solvers.kinds import relaxation_of


def pose_sdp(*, case: str, train: str, relaxation: str, time_limit: float, layout: str) -> None:
    """Once for all shards, since blocks and rows are chosen by trial solves."""
    network, began = read_case(case), clock.now()
    posed = relaxation_of(
        network, relaxation, loads=_pool(train, network).loads, time_limit=time_limit
    )
    Stored("layout", posed, {}, {"seconds": clock.now() - began}).save(layout)


def solve_sdp_shard(
    *,
    layout: str,
    train: str,
    solves: int,
    shard: int,
    shards: int,
    time_limit: float,
    code: str,
    part: str,
) -> None:
    """Its share of the bank's `solves`, from a band of total load of its own."""
    relaxation = read_stored(layout).relaxation
    pool = _pool(train, relaxation.network)
    if pool.changes:  # outages are dealt out over all shards together
        rows = Spread(pool, solves).plan[shard::shards]
    else:
        rows = np.array_split(np.argsort(pool.pd.sum(axis=1), kind="stable"), shards)[shard]
    count = len(range(shard, solves, shards))
    with checkpoint_for(part, code) as checkpoint:
        progress = BankFit(relaxation, pool[rows], count, checkpoint, time_limit=time_limit)
        progress.run()
        progress.bank(blend=0).save(part)


def join_sdp_bank(*, layout: str, train: str, parts: list[str], blend: int, proxy: str) -> None:
    posed, shards = read_stored(layout), [read_stored(part) for part in parts]
    by_shard = [from_arrays(shard.arrays) for shard in shards]
    # The shards take turns, so that the first few solves cover all loads too.
    turns = range(max(map(len, by_shard)))
    findings = [own[turn] for turn in turns for own in by_shard if turn < len(own)]
    seconds = sum(stored.provenance["seconds"] for stored in (posed, *shards))
    provenance: dict[str, Any] = {"seconds": seconds, "blend": blend}
    bank = Bank(posed.relaxation, findings, provenance)
    add_starts(bank, _pool(train, posed.relaxation.network))
    bank.save(proxy)


def _pool(train: str, network: Network) -> Instances:
    return read_load_dataset(train, network, pool_size(network))
