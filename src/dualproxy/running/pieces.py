"""A study, worked through piece by piece: on all cores and in order."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.study import Batch, Study
from dualproxy.grid.network import Network
from dualproxy.parallel import in_order
from dualproxy.progress import progress_bar

Done = TypeVar("Done")


class Pace(NamedTuple):
    size: int  # instances in a piece
    threads: int
    is_slow: bool  # a piece is worth keeping, and some take far longer than others


def pace_of_solves(network: Network, count: int, threads: int, is_quick: bool = False) -> Pace:
    """Where each of `count` instances takes a solve. Only tiny or quick ones share a piece."""
    size = min((20_000 if is_quick else 300) // network.buses, 256, count // 8)
    return Pace(max(1, size), min(threads, count), is_slow=True)


def pace_without_solves(
    network: Network, count: int, threads: int, *, is_slow: bool, has_proofs: bool
) -> Pace:
    """Pieces that are large enough for NumPy, and for instances to share their outages."""
    size = (25_000 if has_proofs else 200_000) // network.buses
    size = max(1, min(size, 30_000_000 // network.buses**2) if is_slow else size)
    return Pace(size, min(threads, math.ceil(count / size)), is_slow)


def piece_by_piece(
    label: str, study: Study, pace: Pace, work: Callable[[Batch], Done]
) -> Iterator[tuple[Batch, Done]]:
    """Each piece, with what `work` makes of it."""

    def pieces() -> Iterator[Batch]:
        for instances, dispatches in study.batches():
            size = math.ceil(len(instances) / math.ceil(len(instances) / pace.size))
            for first in range(0, len(instances), size):
                chosen = slice(first, first + size)
                yield Batch(instances[chosen], dispatches and dispatches[chosen])

    ahead = 8 * pace.threads if pace.is_slow else pace.threads
    results = in_order(lambda piece: (piece, work(piece)), pieces(), pace.threads, ahead)
    with progress_bar(label, len(study)) as progress:
        for piece, result in results:
            yield piece, result
            progress.update(len(piece.instances))


def arrays_of(piece: Batch) -> Iterator[NDArray[Any]]:
    """All that work on a piece can depend on."""
    instances, dispatches = piece
    named = {**instances.changes, **(dispatches.arrays if dispatches else {})}
    yield from (instances.instance, instances.pd, instances.qd, np.array(list(named), str))
    yield from named.values()
