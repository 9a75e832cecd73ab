"""The solved duals that a system's four warm-started methods start from."""

from typing import Any

from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import read_case
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.neural.start import solved_start
from dualproxy.proxies.settings import StartSettings
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax


def climb_start(
    *, case: str, train: str, cones: Cones, settings: dict[str, Any], code: str, start: str
) -> None:
    relaxation = relax(read_case(case), cones)
    pool = read_load_dataset(train, relaxation.network, pool_size(relaxation.network))
    with checkpoint_for(start, code) as checkpoint:
        solved_start(relaxation, pool, StartSettings(**settings), checkpoint).save(start)
