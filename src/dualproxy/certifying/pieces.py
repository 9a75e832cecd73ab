"""A study, worked through piece by piece: on all cores, in order, and resumed after a kill."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from dualproxy.files.journal import Journal
from dualproxy.files.study import Batch, Study
from dualproxy.grid.network import Network
from dualproxy.parallel import in_order

Done = TypeVar("Done")


class Pace(NamedTuple):
    size: int  # instances in a piece
    threads: int
    is_slow: bool  # a piece is worth keeping, and some take far longer than others


def pace_of_solves(network: Network, count: int, threads: int) -> Pace:
    """Where each of `count` instances takes a solve. Only tiny grids share a piece."""
    return Pace(max(1, min(300 // network.buses, count // 8)), min(threads, count), is_slow=True)


def pace_without_solves(
    network: Network, count: int, threads: int, *, is_slow: bool, has_proofs: bool
) -> Pace:
    """Pieces that are large enough for NumPy, and for instances to share their outages."""
    size = (25_000 if has_proofs else 200_000) // network.buses
    size = max(1, min(size, 30_000_000 // network.buses**2) if is_slow else size)
    return Pace(size, min(threads, math.ceil(count / size)), is_slow)


def piece_by_piece(
    label: str,
    study: Study,
    pace: Pace,
    work: Callable[[Batch], Done],
    journal: Journal | None = None,
    rows: range | None = None,
) -> Iterator[tuple[Batch, Done]]:
    """Each piece of these rows, by default all, with what `work` makes of it."""
    rows = range(len(study)) if rows is None else rows

    def pieces() -> Iterator[Batch]:
        for instances, dispatches in study.batches(rows.start, rows.stop):
            size = math.ceil(len(instances) / math.ceil(len(instances) / pace.size))
            for first in range(0, len(instances), size):
                chosen = slice(first, first + size)
                yield Batch(instances[chosen], dispatches and dispatches[chosen])

    def done(piece: Batch) -> tuple[Batch, Done]:
        if journal is None or not pace.is_slow:
            return piece, work(piece)
        return piece, journal.kept(label, arrays_of(piece), lambda: work(piece))

    ahead = 8 * pace.threads if pace.is_slow else pace.threads
    with tqdm(total=len(rows), desc=label, disable=None, delay=2) as progress:
        for piece, result in in_order(done, pieces(), pace.threads, ahead):
            yield piece, result
            progress.update(len(piece.instances))


def arrays_of(piece: Batch) -> Iterator[NDArray[Any]]:
    """All that work on a piece can depend on."""
    instances, dispatches = piece
    named = {**instances.changes, **(dispatches.arrays if dispatches else {})}
    yield from (instances.instance, instances.pd, instances.qd, np.array(list(named), str))
    yield from named.values()


def job_of(command: str, study: Study, **settings: Any) -> dict[str, Any]:
    """What tells a run's journal from those of other runs."""
    network = study.case.network
    labels = network.gen_row, network.branch_row, network.dc_row, network.reference_bus_id
    grid = [network.fingerprint, *(a.tolist() for a in (*labels, network.reference_angle))]
    instances = [len(study), study.names[0], study.names[-1], study.dispatch_origin]
    return {"command": command, "grid": grid, "instances": instances, **settings}
