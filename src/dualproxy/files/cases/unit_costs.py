"""The cost of 1 for each MW, which stands in where a case's format has no costs."""

import warnings

import numpy as np

from dualproxy.errors import InputWarning
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network


def warn_of_unit_costs(name: str, network: Network, instances: Instances | None = None) -> bool:
    """Warns if that cost holds for some generator in one of the instances, and says if it did."""
    if network.labels.has_costs:
        return False
    changes = {} if instances is None else instances.changes
    is_unit = changes.get("cost_slope", network.cost_slope[None])[..., 0] == network.base_mva
    count = np.any(is_unit & ~changes.get("gen_out", np.False_), axis=0).sum()
    if count:
        whose = "generation" if count == network.generators else f"{count:,} of its generators"
        warnings.warn(
            f"{name}: it has no costs, so each MW of {whose} costs 1; give c1 in --generators",
            InputWarning,
            stacklevel=3,
        )
    return bool(count)
