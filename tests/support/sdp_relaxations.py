"""The SDP relaxations, as a bank would pose them."""

from dualproxy.solvers.kinds import relaxation_of


def sdp_relaxation(network, tight, loads=None):
    return relaxation_of(network, "sdp-tight" if tight else "sdp", loads=loads)
