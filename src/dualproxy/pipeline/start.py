"""Stage 5a: the anchors that all four variants of a system start from."""

from typing import Any

from dualproxy.checkpoints import checkpoint_for
from dualproxy.datasets.records import read_load_dataset
from dualproxy.grid.cases import read_case
from dualproxy.proxies.explorer import pool_size
from dualproxy.proxies.settings import StartSettings
from dualproxy.proxies.start import climb
from dualproxy.relaxation.model import Cones, relax


def climb_start(
    *, case: str, train: str, cones: Cones, settings: dict[str, Any], code: str, start: str
) -> None:
    relaxation = relax(read_case(case), cones)
    pool = read_load_dataset(train, relaxation.network, pool_size(relaxation))
    with checkpoint_for(start, code) as checkpoint:
        climb(relaxation, pool, StartSettings(**settings), checkpoint).save(start)
