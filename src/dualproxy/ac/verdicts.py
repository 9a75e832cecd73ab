"""Whether each dispatch is feasible, be it a whole operating point or set-points."""

from dualproxy.ac.check import DEFAULT_TOLERANCE, Checks, check
from dualproxy.ac.power_flow import complete, not_converged
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

NO_POWER_FLOW = "the power flow does not converge"


def judge(
    network: Network,
    instances: Instances,
    dispatches: Dispatches,
    tolerance: float = DEFAULT_TOLERANCE,
) -> tuple[Dispatches, Checks]:
    """The whole operating points to save, and the verdicts on them."""
    if dispatches.is_whole:
        return dispatches, check(network, instances, dispatches, tolerance)
    points = complete(network, instances, dispatches)
    checks, diverged = check(network, instances, points, tolerance), not_converged(points)
    checks.worst[diverged] = checks.limit[diverged] = NO_POWER_FLOW
    return points, checks
