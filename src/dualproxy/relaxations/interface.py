"""What a bank, a certificate and a stored file need of a relaxation.

A *point* is a flat vector of independent duals that starts with the buses' active and reactive
prices. Every finite point completes to a feasible dual, and so proves a bound at every load.
A mixture of good points is a good point, since the dual objective is concave.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Protocol

from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import Costs
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

Name = Literal["soc", "sdp", "sdp-tight"]


class Layout(NamedTuple):
    """With the network, all that fixes the meaning of a point. Files store it."""

    options: dict[str, Any]  # as JSON; `relaxation` is its name
    arrays: dict[str, NDArray[Any]]


class LoadRows(NamedTuple):
    """Rows that limit a bus's current by its load; docs/sdp.md has them. Last axes run over buses.

    A bus's load, per unit, costs a point this much of its plane, where it is positive:
    `multiplier * (sum(max(most - load, load - least)**2) - cap) / least_w`.
    """

    safe_load: Floats  # MVA, up to which it costs nothing; at least 1e-15, and infinite with no row
    least: Floats  # active and reactive generation per unit, as is most
    most: Floats
    cap: Floats
    least_w: Floats
    multipliers: Floats  # for each point
    load_margin: float  # moves a load outwards, relative to its size
    sum_margin: float
    underflow_margin: float


class Relaxation(Protocol):
    @property
    def network(self) -> Network: ...

    @property
    def costs(self) -> Costs: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def point_length(self) -> int: ...

    @property
    def without_costs(self) -> "Relaxation":
        """The feasibility problem, with the same layout. A positive bound proves infeasibility."""
        ...

    def on(self, network: Network) -> "Relaxation":
        """The same layout, on this network with other data or with branches taken out."""
        ...

    def carried(self, points: Floats) -> Floats:
        """Points of the intact network, adapted to this one. They are valid without, but weak."""
        ...

    def prove(self, points: Floats, loads: Loads) -> Floats:
        """For each point and load, a number that is provably at most the AC optimum, in $/h."""
        ...

    def load_rows(self, points: Floats) -> LoadRows | None:
        """What makes these points prove less than their planes at some loads, if anything does.

        A point's plane is its bound at zero load plus its prices, clamped by `costs`, times the
        load.
        """
        ...

    def certificate(self, point: Floats) -> Mapping[str, Floats]:
        """The completed dual by name, from which `exact` proves at least what `prove` does."""
        ...
