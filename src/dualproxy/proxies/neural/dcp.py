"""A trained Dual Conic Proxy (DCP): a neural network, and the completion of what it predicts."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.proxies.interface import Certificate, Proofs, Proxy, best_of
from dualproxy.proxies.methods import PLAIN_METHODS, variant_of
from dualproxy.proxies.neural.architecture import DualNetwork, Shape
from dualproxy.proxies.neural.devices import resolve_device
from dualproxy.proxies.neural.inference import proven_blocks
from dualproxy.proxies.neural.plain import PlainNetwork
from dualproxy.proxies.neural.warm import WarmNetwork
from dualproxy.proxies.storage import Stored
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.relaxation import SocRelaxation


class DCP(Proxy):
    relaxation: SocRelaxation

    def __init__(
        self,
        method: str,
        relaxation: SocRelaxation,
        predictor: DualNetwork,
        provenance: dict[str, Any],
    ) -> None:
        self.method, self.relaxation = method, relaxation
        self.predictor, self.provenance = predictor, provenance

    @classmethod
    def from_stored(cls, stored: Stored, device: str = "cpu") -> "DCP":
        shape = Shape(**stored.provenance["shape"])
        weights = dict(stored.arrays)
        kind = PlainNetwork if stored.method in PLAIN_METHODS else WarmNetwork
        predictor = kind(
            stored.relaxation, variant_of(stored.method), shape, weights.pop("columns")
        )
        predictor.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        predictor.to(resolve_device(device)).finish()
        proxy = cls(stored.method, stored.relaxation, predictor, stored.provenance)
        proxy.starts = stored.starts
        return proxy

    def save(self, path: str | Path) -> None:
        arrays = {
            name: tensor.cpu().numpy() for name, tensor in self.predictor.state_dict().items()
        }
        arrays["columns"] = self.predictor.columns
        provenance = self.provenance | {"shape": self.predictor.shape._asdict()}
        Stored(self.method, self.relaxation, arrays, provenance, self.starts).save(path)

    def intact_bounds(self, loads: Loads) -> Floats:
        blocks = proven_blocks(self.predictor, self.relaxation, loads)
        return np.concatenate([np.empty(0), *(bounds for bounds, _ in blocks)])

    def intact_certificates(self, loads: Loads) -> Iterator[tuple[float, Certificate]]:
        for bounds, duals in proven_blocks(self.predictor, self.relaxation, loads):
            for bound, dual in zip(bounds, duals, strict=True):
                yield bound, full_dual(self.relaxation, self.predictor.variant, dual)._asdict()

    def changed_proofs(self, network: Network, instances: Instances) -> Proofs:
        """The intact grid's duals, completed again on this one."""
        loads, duals = instances.loads, []
        for _, block in proven_blocks(self.predictor, self.relaxation, loads):
            full = full_dual(self.relaxation, self.predictor.variant, block)
            duals.append(independent_part(full, CONCAVE_VARIANT))
        return best_of(self.relaxation.on(network), [np.concatenate(duals)], loads)
