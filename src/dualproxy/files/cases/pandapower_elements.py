"""Which of a pandapower net's elements each bus, load, generator and branch stands for."""

from typing import Any, NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.demand import DEMAND_TABLES
from dualproxy.grid.labels import Element

_GENERATORS = ("ext_grid", "gen", "sgen", "load", "storage", "xward")
_FIXED_UNLESS_CONTROLLABLE = ("sgen", "load", "storage")


class Conversion(NamedTuple):
    """A net as `runopp` poses it, with the way back to its tables."""

    net: Any  # a copy, with pandapower's lookups and two more gens for each DC line
    ppc: Any  # its case
    ppci: Any  # the part of that which is in service
    bus_id: Integers  # our number for each row of the case's buses
    generators: dict[int, Element]  # by our numbers, in the order of `ppci`
    branches: dict[int, Element]  # by our numbers, in the order of `ppc`

    @classmethod
    def of(cls, net: Any, ppc: Any, ppci: Any) -> "Conversion":
        bus_id = _bus_numbers(net, len(ppc["bus"]))
        return cls(net, ppc, ppci, bus_id, _generators(net, ppci), _branches(net))

    def bus_rows(self, buses: Any) -> Integers:
        """The rows of the case that these buses of the net became."""
        return self.net._pd2ppc_lookups["bus"][np.asarray(buses, np.int64)]

    def is_supplied(self, buses: Any) -> Any:
        return self.bus_rows(buses) < len(self.ppci["bus"])

    def in_use(self, name: str) -> Any:
        """The rows of a table that are in service and supplied, without controllable loads."""
        return self.net[name][self.net._is_elements[name]]

    def parts(self) -> dict[str, Any]:
        """The network's arrays that say what its buses and their loads are made of."""
        index = self.net.bus.index.to_numpy()
        ours = self.bus_id[self.bus_rows(index)]
        tables = [self.in_use(name) for name in DEMAND_TABLES]
        pd, qd = np.hstack(list(map(demand_of, DEMAND_TABLES, tables)))
        return {
            "fused_bus_id": index[ours != index],
            "fused_into": ours[ours != index],
            "demand_table": np.repeat(np.arange(len(tables)), list(map(len, tables))),
            "demand_index": np.concatenate([table.index for table in tables]),
            "demand_bus_id": np.concatenate([table.bus for table in tables]),
            "demand_pd": pd,
            "demand_qd": qd,
        }


def demand_of(name: str, table: Any) -> Floats:
    """What these rows of a table of DEMAND_TABLES take: a row of MW and one of MVAr."""
    if name.endswith("ward"):
        return np.array([table.ps_mw, table.qs_mvar], np.float64)
    if name == "motor":
        active = table.pn_mech_mw * table.loading_percent / table.efficiency_percent
        powers = [active, active * (table.cos_phi**-2 - 1) ** 0.5]
    else:
        powers = [table.p_mw, table.q_mvar]
    sign = -1 if name == "sgen" else 1
    return sign * np.array(powers, np.float64) * table.scaling.to_numpy(np.float64)


def _bus_numbers(net: Any, count: int) -> Any:
    """The lowest index of the buses that are fused into each. Inner buses follow the net's own."""
    numbers, index = np.full(count, -1), np.sort(net.bus.index.to_numpy())
    rows, first = np.unique(net._pd2ppc_lookups["bus"][index], return_index=True)
    numbers[rows] = index[first]
    is_inner = numbers < 0
    numbers[is_inner] = index[-1] + 1 + np.arange(is_inner.sum())
    return numbers


def _generators(net: Any, ppci: Any) -> dict[int, Element]:
    """Those of `ppci` by their numbers, which also count the ones that are out of service."""
    found: dict[int, Element] = {}
    count, own_gens = 0, len(net.gen) - 2 * len(net.dcline)
    for name in _GENERATORS:
        table, key = net[name], name
        is_counted = np.ones(len(table), bool)
        if name in _FIXED_UNLESS_CONTROLLABLE:
            key = f"{name}_controllable"
            is_counted = np.array(table.get("controllable", ~is_counted), bool)
        elif name == "gen":
            is_counted[own_gens:] = False
        numbers = count + np.cumsum(is_counted)
        count += is_counted.sum()
        for row in np.flatnonzero(net._is_elements.get(key, ())).tolist():
            if is_counted[row]:
                found[numbers[row]] = (name, table.index[row])
            else:  # each DC line adds a generator at its to bus, and then one at its from bus
                found[own_gens - row - 1] = ("dcline", net.dcline.index[(row - own_gens) // 2])
    return dict(
        item for item, is_on in zip(found.items(), ppci["internal"]["gen_is"], strict=True) if is_on
    )


def _branches(net: Any) -> dict[int, Element]:
    """A transformer with three windings is three branches."""
    elements: list[Element] = []
    for name, (start, stop) in net._pd2ppc_lookups["branch"].items():
        index = (
            net.switch.index[net._impedance_bb_switches] if name == "switch" else net[name].index
        )
        elements += [(name, label) for label in np.resize(index, stop - start)]
    return dict(enumerate(elements, 1))
