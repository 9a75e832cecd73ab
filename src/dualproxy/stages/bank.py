"""A system's dual bank, from its training loads."""

from typing import Any

from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import read_case
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.proxies.bank.explorer import pool_size
from dualproxy.proxies.bank.fitting import BankFit
from dualproxy.proxies.settings import BankSettings
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax


def fill_bank(
    *,
    case: str,
    train: str,
    cones: Cones,
    settings: dict[str, Any],
    time_limit: float,
    code: str,
    proxy: str,
) -> None:
    relaxation = relax(read_case(case), cones)
    pool = read_load_dataset(train, relaxation.network, pool_size(relaxation.network))
    chosen = BankSettings(**settings)
    with checkpoint_for(proxy, code) as checkpoint:
        progress = BankFit(relaxation, pool, chosen.solves, checkpoint, time_limit=time_limit)
        progress.run()
        progress.bank(chosen.blend).save(proxy)
