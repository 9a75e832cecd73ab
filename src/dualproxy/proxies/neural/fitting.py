"""A neural proxy from a pool of loads, with the default settings."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dualproxy.errors import InputError
from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.installed import package_digest
from dualproxy.proxies.methods import PLAIN_METHODS
from dualproxy.proxies.neural.dcp import DCP
from dualproxy.proxies.neural.start import solved_start
from dualproxy.proxies.neural.training import train
from dualproxy.proxies.settings import PlainSettings, StartSettings, TrainingSettings
from dualproxy.proxies.starts import add_starts
from dualproxy.relaxations.soc.relaxation import SocRelaxation


def fit_neural(
    method: str,
    relaxation: SocRelaxation,
    pool: Loads,
    *,
    steps: int | None = None,
    start_loads: int | None = None,
    seed: int = 0,
    output: str | Path | None = None,
) -> DCP:
    """Train one neural method. Progress goes to standard output.

    Args:
        method: one of `NEURAL_METHODS`.
        relaxation: the grid's SOC relaxation.
        pool: loads in random order. The first twentieth is held out for validation.
        steps: of training, or None for the default.
        start_loads: loads to solve for a warm start, or None for the default. A plain method
            takes none.
        seed: of the weights and the batches.
        output: where to save the proxy. A fit that was killed goes on from a checkpoint beside it.
    """
    plain = method in PLAIN_METHODS
    if plain and start_loads is not None:
        raise InputError(f"the method {method} takes no start_loads")
    try:
        start = StartSettings(**_given(loads=0 if plain else start_loads))
        training = TrainingSettings(**_given(steps=steps, seed=seed))
        if plain:
            training = PlainSettings(**_given(steps=steps)).completed_by(training)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg']}") from None

    pool = Instances.of(pool).loads  # a neural proxy learns the intact grid
    held_out = len(pool) // 20
    validation, pool = pool[: held_out or None], pool[held_out:]
    with (
        checkpoint_for(output, f"start-{package_digest()}") as first,
        checkpoint_for(output, f"training-{package_digest()}") as second,
    ):
        anchors = solved_start(relaxation, pool, start, first)
        proxy = train(method, anchors, pool, validation, training, second)
        add_starts(proxy, Instances.of(pool))
        if output:
            proxy.save(output)
    return proxy


def _given(**settings: int | None) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}
