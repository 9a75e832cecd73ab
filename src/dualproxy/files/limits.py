"""Limits on size that the readers of several formats share."""

from dualproxy.grid.network import Network

MAX_INSTANCES = 20_000_000
MAX_TABLE_BYTES = 200 * 10**9  # after unpacking
VALUE_BYTES = 8  # what a number counts as, however it is stored

_ANY_PIECE_BYTES = 64 << 20
_MOST_PACKING = 200


def piece_limit(packed: int, explained: int = 0) -> int:
    """The most bytes that a part of a file may unpack to, if it may have to be held at once.

    Args:
        packed: the bytes that it takes in the file.
        explained: the bytes that its number of rows and the size of the grid account for.
    """
    return max(_ANY_PIECE_BYTES + explained, _MOST_PACKING * packed)


def longest_array(network: Network) -> int:
    """More values than any quantity of an instance has, with those that are out of service."""
    rows = (network.gen_row, network.branch_row, network.dc_row)
    buses = network.buses + network.isolated_bus_id.size
    return 2 * max(buses, *(int(numbers.max(initial=0)) for numbers in rows))
