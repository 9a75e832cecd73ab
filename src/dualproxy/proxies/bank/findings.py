"""What a solve adds to a bank."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats
from dualproxy.grid.instances import Instances
from dualproxy.grid.outages import Outages, outages_in
from dualproxy.proxies.bank.planes import unit_ray
from dualproxy.solvers.instances import Solved

# Stored files hold these numbers.
PLANE, RAY, NOTHING = range(3)


class Finding(NamedTuple):
    kind: int
    dual: Floats
    outages: Outages  # those that it was solved with


def finding_of(solved: Solved, instances: Instances, row: int) -> Finding:
    """A failed solve's last iterate is as valid as any dual."""
    relaxation, dual = solved.relaxation, solved.outcome.dual
    outages = outages_in(relaxation.network, instances.changes_at(row))
    if dual is None:
        return Finding(NOTHING, np.zeros(relaxation.dual_length), outages)
    loads = instances[[row]].loads
    if relaxation.without_costs.prove(dual[None], loads)[0] > 0:
        return Finding(RAY, unit_ray(relaxation, dual, loads.pd[0], loads.qd[0]), outages)
    return Finding(PLANE, dual, outages)


def duals_of(findings: Sequence[Finding], kind: int, length: int) -> Floats:
    return np.reshape([finding.dual for finding in findings if finding.kind == kind], (-1, length))


def to_arrays(findings: Sequence[Finding]) -> dict[str, NDArray[Any]]:
    pairs = [(row, out) for row, finding in enumerate(findings) for out in finding.outages]
    return {
        "kinds": np.array([finding.kind for finding in findings]),
        "points": np.array([finding.dual for finding in findings]),
        "outages": np.array(pairs, np.int64).reshape(-1, 2),
    }


def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> list[Finding]:
    outages: list[Outages] = [()] * len(arrays["kinds"])
    for row, element in arrays.get("outages", ()):  # format 1 has none
        outages[row] += (int(element),)
    return list(map(Finding, arrays["kinds"].tolist(), arrays["points"], outages))
