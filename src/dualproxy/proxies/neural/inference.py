"""From loads to proven bounds, through a trained neural network."""

from collections.abc import Iterator

import numpy as np
import torch
from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.proxies.neural.architecture import DualNetwork
from dualproxy.relaxations.soc.kernel import proven_bounds
from dualproxy.relaxations.soc.relaxation import SocRelaxation

_BATCH = 512
# On a CPU, duals are made and completed in blocks: large enough to be worth a pass over the output
# layer's weights, and small enough to stay in cache.
_BLOCK_VALUES = 1 << 20
_SMALLEST_BLOCK = 32
# Smaller weights give subnormal products, which are many times slower.
_NEGLIGIBLE = 1e-20


@torch.no_grad()
def proven_blocks(
    network: DualNetwork, relaxation: SocRelaxation, loads: Loads
) -> Iterator[tuple[Floats, NDArray[np.float32]]]:
    """The network may run anywhere, in float32. The proof is always the CPU's, in float64."""
    threads = torch.get_num_threads()
    weights = [matrix.hardshrink(_NEGLIGIBLE) for matrix in network.output_weights()]
    on_cpu = weights[0].device.type == "cpu"
    # The completion takes four instances at a time.
    fitting = _BLOCK_VALUES // relaxation.dual_length // 4 * 4
    size = max(_SMALLEST_BLOCK, fitting) if on_cpu else _BATCH
    for start in range(0, len(loads), _BATCH):
        batch = loads[start : start + _BATCH]
        features = network.features(network.inputs(batch))
        for first in range(0, len(batch), size):
            rows = slice(first, first + size)
            duals = network.duals([part[rows] for part in features], weights).cpu().numpy()
            bounds = proven_bounds(relaxation, network.variant, duals, batch[rows], threads)
            yield bounds, duals
