"""The SDP relaxations as a bank would pose them, and Clarabel's answers."""

from dualproxy.grid.loads import Loads
from dualproxy.solvers.kinds import relaxation_of
from dualproxy.solvers.sdp.conic import ConicSolver


def sdp_relaxation(network, tight, loads=None):
    return relaxation_of(network, "sdp-tight" if tight else "sdp", loads=loads)


def conic_answer(relaxation, pd, qd, shedding_penalty=None):
    return ConicSolver(relaxation, shedding_penalty).solve(Loads.single(pd, qd))
