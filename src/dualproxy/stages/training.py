"""One neural proxy. A plain method sees loads only, and no solver's output."""

from typing import Any

from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import read_case
from dualproxy.files.stored.records import read_load_dataset
from dualproxy.proxies.neural import training
from dualproxy.proxies.neural.start import flat_start
from dualproxy.proxies.settings import TrainingSettings
from dualproxy.proxies.storage import read_stored
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.stages.gpus import claimed_device


def train_dcp(
    *,
    case: str,
    start: str | list[str],
    train: str,
    validation: str,
    method: str,
    cones: Cones,
    settings: dict[str, Any],
    code: str,
    proxy: str,
) -> None:
    """`start` is the file of a warm start, or an empty list for a plain method."""
    origin = read_stored(str(start)) if start else flat_start(relax(read_case(case), cones))
    network = origin.relaxation.network
    loads = read_load_dataset(train, network).loads
    held_out = read_load_dataset(validation, network, training.MAX_VALIDATION_LOADS).loads
    with claimed_device(settings["device"]) as device, checkpoint_for(proxy, code) as checkpoint:
        print(f"training on {device}")
        chosen = TrainingSettings(**settings | {"device": device})
        training.train(method, origin, loads, held_out, chosen, checkpoint).save(proxy)
