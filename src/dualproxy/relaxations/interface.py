"""What a bank, a certificate and a stored file need of a relaxation.

A *dual* is a flat vector of independent multipliers that starts with the buses' active and reactive
prices. Every finite one can be completed to a feasible one, and so proves a bound at every load.
A mixture of good duals is a good dual, since the dual objective is concave.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Protocol

from numpy.typing import NDArray

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import Costs
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

Name = Literal["soc", "sdp", "sdp-tight"]


class DualLayout(NamedTuple):
    """With the network, all that fixes the meaning of a dual. Files store it."""

    options: dict[str, Any]  # as JSON; `relaxation` is its name
    arrays: dict[str, NDArray[Any]]


class LoadRows(NamedTuple):
    """Rows that limit a bus's current by its load; docs/sdp.md has them. Last axes run over buses.

    A bus's load, per unit, costs a dual this much of its plane, where it is positive:
    `multiplier * (sum(max(most - load, load - least)**2) - cap) / least_w`.
    """

    safe_load: Floats  # MVA, up to which it costs nothing; at least 1e-15, and infinite with no row
    least: Floats  # active and reactive generation per unit, as is most
    most: Floats
    cap: Floats
    least_w: Floats
    multipliers: Floats  # for each dual
    load_margin: float  # moves a load outwards, relative to its size
    sum_margin: float
    underflow_margin: float


class NetworkPrices(NamedTuple):
    """What a dual's bound loses for each unit by which a limit is widened."""

    rating: Floats  # at the branches' from ends, then at their to ends
    squared_voltage: Floats  # positive at a bus's upper limit, and negative at its lower one


class Relaxation(Protocol):
    @property
    def name(self) -> Name: ...

    @property
    def network(self) -> Network: ...

    @property
    def costs(self) -> Costs: ...

    @property
    def layout(self) -> DualLayout: ...

    @property
    def dual_length(self) -> int: ...

    @property
    def without_costs(self) -> "Relaxation":
        """The feasibility problem, with the same layout. A positive bound proves infeasibility."""
        ...

    def on(self, network: Network) -> "Relaxation":
        """The same layout, on this network with other data or with branches taken out."""
        ...

    def carried(self, duals: Floats) -> Floats:
        """Duals of the intact network, adapted to this one. They are valid without, but weak."""
        ...

    def prove(self, duals: Floats, loads: Loads) -> Floats:
        """For each dual and load, a number that is provably at most the AC optimum, in $/h."""
        ...

    def load_rows(self, duals: Floats) -> LoadRows | None:
        """What makes these duals prove less than their planes at some loads, if anything does.

        A dual's plane is its bound at zero load plus its prices, clamped by `costs`, times the
        load.
        """
        ...

    def network_prices(self, dual: Floats) -> NetworkPrices:
        """They only name limits, and prove nothing."""
        ...

    def certificate(self, dual: Floats) -> Mapping[str, Floats]:
        """The completed dual by name, from which `exact` proves at least what `prove` does."""
        ...
