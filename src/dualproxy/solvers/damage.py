"""What a relaxation is told of a dual that it may mend."""

from typing import NamedTuple

from dualproxy.grid.arrays import Floats, Integers


class Damaged(NamedTuple):
    """A good dual of one grid, on that grid with more branches out."""

    dual: Floats
    opened: Integers  # the positions of those branches
    promised: float  # $/h: about what it proves with them in service
    bound: float  # $/h: the best that is proven without them
