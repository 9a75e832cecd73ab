"""Whole operating points as a result, and as a DISPATCH table."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases.pandapower_dispatch import net_with_dispatch
from dualproxy.files.output.results import Result
from dualproxy.files.output.writing import Columns, dispatch_columns, load_columns
from dualproxy.files.tables.matching import position_of
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import QUANTITIES, Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network


class _Fields(NamedTuple):
    instance: NDArray[Any]
    status: NDArray[np.str_]
    cost: Floats
    pd: Floats
    qd: Floats
    pg: Floats
    qg: Floats
    vm: Floats
    va: Floats
    dc_p: Floats | None = None
    dc_qf: Floats | None = None
    dc_qt: Floats | None = None


class OperatingPoints(Result, _Fields):
    """What `dispatch` returns: a row for each instance, and a column for each element in service.

    An instance that failed has NaN. Unpacking ends with `dc_qt`.

    Attributes:
        instance: each instance's name.
        status: `optimal`, which means locally optimal, or `failed`. With `proxy` also `feasible`,
            for a point that is checked but no optimum, and `infeasible`, which is proved.
        cost: in $/h.
        pd: the buses' active loads, in MW.
        qd: their reactive loads, in MVAr.
        pg: the generators' active outputs, in MW.
        qg: their reactive outputs, in MVAr.
        vm: the buses' voltage magnitudes, per unit.
        va: their angles, in degrees.
        dc_p: with DC lines: the MW into each at its from end.
        dc_qf: the MVAr that each injects at its from bus.
        dc_qt: the MVAr that each injects at its to bus.
        lmp: with `prices`: the buses' marginal prices, in $/MWh.
        bound: with `proxy`: the proven lower bound on the optimal cost, in $/h.
        gap: with `proxy`: the dispatch is at most this many percent of its cost from optimal.
        step: with `proxy`: the last that the instance needed: `proxy`, `ipopt`, or with `max_gap`
            the work that gave the bound, as in `Certification`.
        network: the grid.
    """

    lmp: Floats | None = None
    bound: Floats | None = None
    gap: Floats | None = None
    step: NDArray[Any] | None = None
    network: Network
    _instances: Instances | None = None  # kept only for `into`

    def into(self, net: Any, instance: object = None) -> Any:
        """A copy of a pandapower net, with one instance's loads, limits, outages and dispatch.

        The dispatch is in its set-points, for `runpp`, and in its `res_` tables.

        Args:
            net: the net that was dispatched. It is left as it is.
            instance: the instance's name. It is not needed if there is only one.
        """
        if self._instances is None:
            raise InputError("the case that was dispatched is no pandapower net")
        row = position_of(instance, self.instance)
        point = Dispatches(**{name: getattr(self, name) for name in QUANTITIES})[[row]]
        facts = float(self.cost[row]), None if self.lmp is None else self.lmp[row]
        return net_with_dispatch(net, self.network, self._instances[[row]], point, *facts)

    def columns(self) -> Columns:
        """Those of a DISPATCH file, with the loads, so that `certify` needs no other file."""
        dispatches = Dispatches(**{name: getattr(self, name) for name in QUANTITIES})
        return {
            **{name: getattr(self, name) for name in ("instance", "status", "cost")},
            **dispatch_columns(self.network, dispatches),
            **load_columns(self.network, Loads(self.instance, self.pd, self.qd)),
            **self._prices(),
            **self._gaps(),
        }

    def brief_columns(self) -> Columns:
        """Few enough to print."""
        return {
            "instance": self.instance,
            "status": self.status,
            "cost": self.cost,
            **self._prices(),
            **self._gaps(),
        }

    def _gaps(self) -> Columns:
        names = () if self.bound is None else ("bound", "gap", "step")
        return {name: getattr(self, name) for name in names}

    def _prices(self) -> Columns:
        if self.lmp is None:
            return {}
        return {f"lmp_{bus}": self.lmp[:, place] for place, bus in enumerate(self.network.bus_id)}


def operating_points(
    network: Network, loads: Loads, dispatches: Dispatches, status: NDArray[np.str_], cost: Floats
) -> OperatingPoints:
    points = OperatingPoints(loads.instance, status, cost, loads.pd, loads.qd, **dispatches.arrays)
    return points._with(network=network, _instances=network.labels.net and Instances.of(loads))
