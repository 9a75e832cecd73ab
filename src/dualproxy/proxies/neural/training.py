"""Self-supervised training: Adam, on minus the dual objective."""

import copy
import math
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dualproxy import clock
from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.grid.arrays import digest
from dualproxy.grid.costs import typical_price
from dualproxy.grid.loads import Loads
from dualproxy.progress import progress_bar
from dualproxy.proxies.methods import PLAIN_METHODS, variant_of
from dualproxy.proxies.neural.architecture import DualNetwork
from dualproxy.proxies.neural.dcp import DCP
from dualproxy.proxies.neural.devices import resolve_device
from dualproxy.proxies.neural.objective import dual_objective
from dualproxy.proxies.neural.plain import initial_plain_network
from dualproxy.proxies.neural.warm import initial_warm_network
from dualproxy.proxies.settings import TrainingSettings
from dualproxy.proxies.storage import Stored

MAX_VALIDATION_LOADS = 512
# The dual of an infeasible load is unbounded, so the dearest loads have no say in model choice.
_VALIDATION_SHARE = 0.9
# Adam's memory of squared gradients. A plain predictor's gains change too fast for a long one.
_PLAIN_BETAS, _WARM_BETAS = (0.9, 0.99), (0.9, 0.999)


def train(
    method: str,
    start: Stored,
    loads: Loads,
    validation: Loads,
    settings: TrainingSettings,
    checkpoint: Path | None = None,
) -> DCP:
    """The proxy at its best validation. It goes on from `checkpoint` if that is this job's.

    `start` is from `start.py`. A plain method takes only the flat one.
    """
    training = _Training(method, start, loads, validation, settings, checkpoint)
    if not training.resume():
        training.validate(0)
    done = int(training.history[-1]["step"])
    steps = range(done, settings.steps)
    for step in progress_bar(method, settings.steps, steps, done):
        training.take_step(step)
        if (step + 1) % settings.checkpoint_every == 0 or step + 1 == settings.steps:
            training.validate(step + 1)
    return training.best_proxy()


class _Training:
    def __init__(
        self,
        method: str,
        start: Stored,
        loads: Loads,
        validation: Loads,
        settings: TrainingSettings,
        checkpoint: Path | None,
    ) -> None:
        self._began = clock.now()
        self._start, self._settings, self._checkpoint = start, settings, checkpoint
        self._loads, self._validation = loads, validation[:MAX_VALIDATION_LOADS]
        self._device = resolve_device(settings.device)
        relaxation = start.relaxation

        self._predictor = _initial_predictor(method, start, loads, settings).to(self._device)
        self._proxy = DCP(method, relaxation, self._predictor, {})
        betas = _PLAIN_BETAS if method in PLAIN_METHODS else _WARM_BETAS
        self._optimiser = torch.optim.Adam(
            self._predictor.parameters(), betas=betas, eps=1e-15, fused=True
        )
        self._objective = dual_objective(
            relaxation, variant_of(method), self._device, settings.kernel
        )
        self._typical_price = typical_price(relaxation.network)

        self.history: list[dict[str, float]] = []
        self._best: dict[str, Any] = {}
        data = {"pd": loads.pd[:64], "qd": loads.qd[:64], "held": validation.pd[:64]}
        self._job = [method, relaxation.network.fingerprint, relaxation.cones, len(loads)]
        self._job += [digest(data | start.arrays), settings.model_dump(exclude={"device"})]

    def take_step(self, step: int) -> None:
        """A batch and its rate follow from the step alone, so a resumed run is the same run."""
        settings, predictor = self._settings, self._predictor
        random = np.random.default_rng([settings.seed, step])
        batch = self._loads[random.integers(len(self._loads), size=settings.batch_size)]
        duals = predictor(predictor.inputs(batch))

        # Prices have no limit near infeasible loads, which would otherwise drown out the rest.
        prices = duals.detach()[:, : batch.pd.shape[1]]
        price_level = (prices.abs().mean(1) / self._typical_price).clamp(min=1)
        loss = -(self._objective(duals, batch) / price_level).mean()

        self._optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(predictor.parameters(), 1.0)
        rate = settings.learning_rate * _one_cycle(step / settings.steps)
        self._optimiser.param_groups[0]["lr"] = rate
        with _without_subnormals():
            self._optimiser.step()

    def validate(self, step: int) -> None:
        bounds = np.sort(self._proxy.bound(self._validation))
        score = float(bounds[: math.ceil(_VALIDATION_SHARE * len(bounds))].mean())
        if all(score > record["validation_bound"] for record in self.history):
            self._best = copy.deepcopy(self._predictor.state_dict())
        seconds = clock.now() - self._began
        self.history.append({"step": step, "seconds": seconds, "validation_bound": score})
        self._save_checkpoint()
        print(f"step {step}: validation bound {score:.10g} $/h")

    def best_proxy(self) -> DCP:
        self._predictor.load_state_dict(self._best)
        self._predictor.finish()
        self._proxy.provenance = {
            "solves": self._start.provenance["solves"],
            "seconds": self._start.provenance["seconds"] + clock.now() - self._began,
            "device": self._device.type,
            "settings": self._settings.model_dump(),
            "history": self.history,
        }
        return self._proxy

    def resume(self) -> bool:
        saved = _read_checkpoint(self._checkpoint, self._device)
        if saved.get("job") != self._job:
            return False
        self._predictor.load_state_dict(saved["predictor"])
        self._optimiser.load_state_dict(saved["optimiser"])
        self.history, self._best = saved["history"], saved["best"]
        self._began -= self.history[-1]["seconds"]
        print(f"resuming from step {self.history[-1]['step']}")
        return True

    def _save_checkpoint(self) -> None:
        if not self._checkpoint:
            return
        state = {
            "job": self._job,
            "history": self.history,
            "best": self._best,
            "predictor": self._predictor.state_dict(),
            "optimiser": self._optimiser.state_dict(),
        }
        with atomic_path(self._checkpoint) as scratch, scratch.open("wb") as file:
            torch.save(state, file)


def _initial_predictor(
    method: str, start: Stored, loads: Loads, settings: TrainingSettings
) -> DualNetwork:
    variant, anchors = variant_of(method), start.arrays["anchors"]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        if method not in PLAIN_METHODS:
            return initial_warm_network(start.relaxation, variant, anchors, loads, settings)
        if start.provenance["solves"]:
            raise ValueError(f"{method} must not start from solved loads")
        return initial_plain_network(start.relaxation, variant, loads, settings)


def _one_cycle(progress: float) -> float:
    """The share of the peak rate: a short linear rise, and a cosine down to 0."""
    return min(0.04 + progress / 0.15, (1 + math.cos(math.pi * progress)) / 2)


@contextmanager
def _without_subnormals() -> Iterator[None]:
    """Adam's averages for a dual with no gradient decay to subnormal numbers, which are slow.

    The mode must not outlast the step: the proof of a bound counts on gradual underflow.
    """
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _read_checkpoint(path: Path | None, device: torch.device) -> dict[str, Any]:
    if not (path and path.exists()):
        return {}
    try:
        return torch.load(path, map_location=device, weights_only=True)
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
        raise InputError(f"{path}: the checkpoint is damaged; delete it to start again") from error
