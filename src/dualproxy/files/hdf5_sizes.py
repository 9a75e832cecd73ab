"""How much of an HDF5 file must be unpacked at once."""

import math
from typing import Any

from dualproxy.errors import InputError
from dualproxy.files.limits import piece_limit


def check_chunks(array: Any) -> None:
    """A chunk of this h5py dataset is unpacked whole, however few of its values are read."""
    size = math.prod(array.chunks or [0]) * array.dtype.itemsize
    if size > (limit := piece_limit(array.id.get_storage_size())):
        raise InputError(
            f"a chunk of {array.name} unpacks to {size:,} bytes, which is over the limit of "
            f"{limit:,}"
        )
