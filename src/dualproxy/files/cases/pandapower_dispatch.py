"""One instance and its dispatch, put back into a copy of their pandapower net."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import network_of, positions
from dualproxy.files.cases.pandapower_elements import Conversion
from dualproxy.files.cases.pandapower_net import (
    convert,
    import_pandapower,
    is_net,
    matrices_of_net,
    without_log,
)
from dualproxy.grid.arrays import Floats
from dualproxy.grid.demand import DEMAND_TABLES, DemandParts
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import GENERATOR_DATA, OUTAGES, Changes, Instances
from dualproxy.grid.labels import TAKE_POWER, NetLabels
from dualproxy.grid.network import Network
from dualproxy.grid.outages import without_implied_voltages

_SOURCE = "the pandapower net"
_SAME_ORDER = ("bus_id", "gen_row", "branch_row", "demand_table", "demand_index")
# A value this near to the net's own is the net's own, which may be one that the OPF holds.
_UNMOVED = 1e-9
_LIMITS = {"pmin": "min_p_mw", "pmax": "max_p_mw", "qmin": "min_q_mvar", "qmax": "max_q_mvar"}
_OPPOSITE = {"pmin": "pmax", "pmax": "pmin", "qmin": "qmax", "qmax": "qmin"}
# For each table, its set-points and the results that they take.
_POWERS = {"p_mw": "p_mw", "q_mvar": "q_mvar"}
_SET_POINTS = {
    "gen": {"p_mw": "p_mw", "vm_pu": "vm_pu"},
    **dict.fromkeys(("sgen", "load", "storage"), _POWERS),
    "xward": {"vm_pu": "vm_internal_pu"},
    "dcline": {"p_mw": "p_from_mw", "vm_from_pu": "vm_from_pu", "vm_to_pu": "vm_to_pu"},
}


def net_with_dispatch(
    net: Any,
    network: Network,
    instance: Instances,
    point: Dispatches,
    cost: float,
    lmp: Floats | None,
) -> Any:
    """`instance` and `point` have one row. `lmp` has each bus's price in $/MWh."""
    if point.is_missing[0]:
        raise InputError(f"instance {instance.instance[0]} has no dispatch")
    network, net = _network_of(net, network), copy.deepcopy(net)
    labels, changes = network.labels.net, instance.changes_at(0)
    assert labels is not None
    if others := without_implied_voltages(network, instance.changes).keys() - {
        *OUTAGES,
        *GENERATOR_DATA,
    }:
        raise InputError(f"the instance changes {min(others)}, which cannot be put into a net")
    with warnings.catch_warnings(action="ignore"), without_log():
        _put_demand(net, network, instance)
        net.update(
            _result_tables(Conversion.of(*convert(_SOURCE, net)), network, changes, point, lmp)
        )
    net.update(res_cost=cost, OPF_converged=True, converged=False)
    _put_set_points(net, labels)
    _put_limits(net, network, labels, changes)
    _put_outages(net, network, labels, changes)
    return net


def _network_of(net: Any, expected: Network) -> Network:
    if not (isinstance(net, Mapping) and is_net(net)):
        raise InputError(f"a pandapower net is needed, not a {type(net).__name__}")
    with warnings.catch_warnings(action="ignore"):  # they were given when the case was read
        own = network_of(matrices_of_net(_SOURCE, net))
    is_in_order = all(np.array_equal(getattr(own, n), getattr(expected, n)) for n in _SAME_ORDER)
    if own.fingerprint != expected.fingerprint or not is_in_order:
        raise InputError("the dispatch is of another grid; give the net as it was when dispatched")
    return own


def _put_demand(net: Any, network: Network, instance: Instances) -> None:
    """What was given by bus goes to the bus's one fixed load, or else to a new one."""
    parts = DemandParts(network)
    demand = parts.nominal.copy() if instance.demand is None else instance.demand[0].copy()
    known = parts.instances(instance.instance, demand[None])
    rest = np.vstack([instance.pd - known.pd, instance.qd - known.qd])
    for bus in np.flatnonzero((np.abs(rest) > _UNMOVED).any(axis=0)):
        loads = np.flatnonzero(parts.is_load & (parts.position == bus) & (parts.factor != 0))
        if len(loads) == 1:
            demand[:, loads[0]] += rest[:, bus]
        else:
            flag = {"controllable": False} if "controllable" in net.load else {}
            name, number = "the rest of the bus's demand", network.bus_id[bus]
            import_pandapower().create_load(net, number, *rest[:, bus], name=name, **flag)
    for side, part in np.argwhere(demand != parts.nominal):
        table = net[DEMAND_TABLES[network.demand_table[part]]]
        table.at[parts.index[part], list(_POWERS)[side]] = demand[side, part] / parts.factor[part]


def _result_tables(
    posed: Conversion, network: Network, changes: Changes, point: Dispatches, lmp: Floats | None
) -> dict[str, Any]:
    """As `runopp` would fill them if its solver had found this point."""
    from pandapower import auxiliary, results
    from pandapower.pypower import idx_brch, idx_bus, idx_gen
    from pandapower.pypower.makeYbus import makeYbus

    net, solved, values = posed.net, posed.ppci, {k: v[0] for k, v in point.arrays.items()}
    bus, gen, branch = solved["bus"], solved["gen"], solved["branch"]
    at = positions(network.bus_id, posed.bus_id[: len(bus)])
    voltage = (values["vm"] * np.exp(1j * np.radians(values["va"])))[at]
    _, *admittances = makeYbus(network.base_mva, bus, branch)

    bus = solved["bus"] = np.pad(bus, ((0, 0), (0, max(0, idx_bus.LAM_Q + 1 - bus.shape[1]))))
    bus[:, idx_bus.VM], bus[:, idx_bus.VA] = values["vm"][at], values["va"][at]
    bus[:, idx_bus.LAM_P], bus[:, idx_bus.LAM_Q] = np.nan if lmp is None else lmp[at], np.nan
    gen[:, [idx_gen.PG, idx_gen.QG]] = _outputs(posed, network, values)
    rows = np.flatnonzero(solved["internal"]["branch_is"]) + 1
    is_on = ~np.isin(rows, network.branch_row[np.flatnonzero(changes.get("branch_out", ()))])
    ends = (idx_brch.F_BUS, idx_brch.PF, idx_brch.QF), (idx_brch.T_BUS, idx_brch.PT, idx_brch.QT)
    for (end, active, reactive), admittance in zip(ends, admittances, strict=True):
        flow = voltage[branch[:, end].real.astype(int)] * np.conj(admittance @ voltage)
        flow *= network.base_mva * is_on
        branch[:, active], branch[:, reactive] = flow.real, flow.imag

    solved |= {"success": True, "et": 0.0, "f": np.nan}
    results.init_results(net, "opf")
    results._extract_results(net, results._copy_results_ppci_to_ppc(solved, posed.ppc, "opf"))
    auxiliary._clean_up(net)
    return {name: table for name, table in net.items() if name.startswith("res_")}


def _outputs(posed: Conversion, network: Network, values: Mapping[str, Floats]) -> Floats:
    """MW and MVAr of the case's generators. A DC line has one at its to end, then its from end."""
    numbers = np.array(list(posed.generators))
    outputs = np.empty((len(numbers), 2))
    outputs[numbers > 0] = np.column_stack([values["pg"], values["qg"]])
    if network.dc_lines:
        sent = values["dc_p"]
        arrived = sent * (1 - network.dc_loss_share) - network.dc_loss_fixed * network.base_mva
        both = np.column_stack([arrived, values["dc_qt"], -sent, values["dc_qf"]])
        outputs[numbers < 0] = both.reshape(-1, 2)
    return outputs


def _put_set_points(net: Any, labels: NetLabels) -> None:
    for name, index in (*labels.generators.values(), *labels.dc_lines.values()):
        table = net[name]
        if name == "ext_grid":
            found = net.res_bus.loc[table.bus[index], ["vm_pu", "va_degree"]].to_dict()
        else:
            results = net[f"res_{name}"]
            found = {cell: results.at[index, of] for cell, of in _SET_POINTS[name].items()}
        if "scaling" in table:  # the OPF's output is not scaled
            found["scaling"] = 1.0
        for column, value in found.items():
            if not abs(table.at[index, column] - value) <= _UNMOVED:
                table.at[index, column] = value


def _put_limits(net: Any, network: Network, labels: NetLabels, changes: Changes) -> None:
    for limit in changes.keys() & _LIMITS:
        for position in np.flatnonzero(changes[limit] != getattr(network, limit)):
            name, index = labels.generators[network.gen_row[position]]
            value, column = changes[limit][position] * network.base_mva, _LIMITS[limit]
            if name in TAKE_POWER:
                value, column = 0 - value, _LIMITS[_OPPOSITE[limit]]
            if not (name == "gen" and index in labels.fixed_gens and limit.startswith("p")):
                net[name].loc[index, column] = value if np.isfinite(value) else np.nan


def _put_outages(net: Any, network: Network, labels: NetLabels, changes: Changes) -> None:
    for flags, rows, elements in (
        ("branch_out", network.branch_row, labels.branches),
        ("gen_out", network.gen_row, labels.generators),
    ):
        is_out = changes.get(flags, np.zeros(len(rows), bool))
        staying = {elements[row] for row in rows[~is_out].tolist()}
        for name, index in (elements[row] for row in rows[is_out].tolist()):
            if name == "xward" or (name, index) in staying:
                raise InputError(
                    f"only a part of net.{name} {index} is out, which no net can state"
                )
            net[name].at[index, "closed" if name == "switch" else "in_service"] = False
