"""`--prove-feasible`, for each feasible dispatch of a piece."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from dualproxy.ac.check import Texts
from dualproxy.bounding.certificates import Proof
from dualproxy.exact.upper import FIELDS
from dualproxy.files.stored.parquet import VECTOR
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances, changed_network
from dualproxy.grid.network import Network

CERTIFICATE_COLUMNS = {"upper": pa.float64(), **dict.fromkeys(FIELDS, VECTOR)}


class UpperBounds(NamedTuple):
    """An entry for each instance; see `Certification`."""

    upper: Floats
    distance: Floats
    unproved: Texts
    proofs: Sequence[Proof]


def upper_bounds(
    network: Network, instances: Instances, points: Dispatches, is_feasible: Flags
) -> UpperBounds:
    from dualproxy.upper import prove_feasible

    count = len(instances)
    proofs: list[Proof] = [{}] * count
    upper, distance = np.full((2, count), np.nan)
    found = UpperBounds(upper, distance, np.full(count, "", object), proofs)
    for row in np.flatnonzero(is_feasible).tolist():
        grid = changed_network(network, instances.changes_at(row))
        proved = prove_feasible(grid, instances.pd[row], instances.qd[row], points[row : row + 1])
        found.upper[row], found.distance[row] = proved.cost, proved.distance
        found.unproved[row] = proved.reason
        if proved.certificate is not None:
            proofs[row] = {"upper": proved.cost} | {
                name: proved.certificate[name] for name in FIELDS
            }
    return found
