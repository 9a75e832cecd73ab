"""Whether a stored file belongs to a network."""

from dataclasses import replace

from dualproxy.grid.network import Network


def is_fingerprint_of(stored: object, network: Network) -> bool:
    """Whether a file with this fingerprint was made for this network's case, by any release.

    Up to format version 2, a case was read without its fixed power factors. That network allows
    every dispatch that this one does, so its bounds are valid here.
    """
    if stored == network.fingerprint:
        return True
    untied = replace(network, tied_gen=network.tied_gen[:0], tied_ratio=network.tied_ratio[:0])
    return stored == untied.fingerprint
