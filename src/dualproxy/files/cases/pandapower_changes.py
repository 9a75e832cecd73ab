"""Where the grid that `runopp` solves is not the one that a net's tables state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualproxy.files.cases.matrices import REFERENCE, Matrix
from dualproxy.files.cases.pandapower_elements import Conversion, demand_of
from dualproxy.files.wording import listed
from dualproxy.grid.demand import DEMAND_TABLES
from dualproxy.grid.labels import NO_VOLTAGE_LIMITS

_TAP_CHANGERS = ("Ratio", "Symmetrical", "Ideal")


def changes_to_grid(posed: Conversion) -> Iterator[str]:
    """One sentence for each kind of change, with its elements and its size."""
    for find in (
        _cut_off,
        _voltage_dependent_loads,
        _unscaled_gens,
        _capability_curves,
        _replaced_voltage_limits,
        _limited_open_ends,
        _freed_set_points,
        _ignored_taps,
        _rated_impedances,
        _reversed_dc_lines,
    ):
        yield from find(posed)


def sgens_outside_limits(sgen: Any) -> tuple[Any, str | None]:
    """The table with its fixed sgens clipped; and words for how far they were outside, if any."""
    is_fixed = _is(sgen, "in_service") & ~_is(sgen, "controllable")
    sgen, sizes = sgen.copy(), []
    for name in ("p_mw", "q_mvar"):
        clipped = sgen[name].clip(sgen.get(f"min_{name}"), sgen.get(f"max_{name}"))
        excess = (clipped - sgen[name]).abs()[is_fixed]
        if len(outside := excess[excess > 0]):
            sizes.append(
                f"{name} of the fixed {_named('sgen', outside)} is outside its limits "
                f"by {outside.sum():g}"
            )
        sgen[name] = clipped
    return sgen, ", and ".join(sizes) or None


def _named(name: str, rows: Any) -> str:
    return f"net.{name} {listed(rows.index.tolist())}"


def _is(table: Any, column: str, value: bool = True) -> Any:
    """An empty cell, or a column that the table lacks, is neither true nor false."""
    return table.reindex(columns=[column])[column].isin([value])


def _cut_off(posed: Conversion) -> Iterator[str]:
    net, lost, total, names = posed.net, 0.0, 0.0, []
    for name in (*DEMAND_TABLES, "gen", "ext_grid"):
        table = net[name][_is(net[name], "in_service")]
        if name == "gen":  # without the ends of DC lines
            table = table[table.index.isin(net.gen.index[: len(net.gen) - 2 * len(net.dcline)])]
        is_lost = ~posed.is_supplied(table.bus)
        names += [_named(name, table[is_lost])] if is_lost.any() else []
        if name in DEMAND_TABLES:
            taken = demand_of(name, table)[0].clip(min=0)
            lost, total = lost + taken[is_lost].sum(), total + taken.sum()
    if names:
        yield (
            f"{lost:g} of {total:g} MW of load is cut off and left out, as by runopp: "
            f"no external grid or slack generator reaches {'; '.join(names)}"
        )


def _voltage_dependent_loads(posed: Conversion) -> Iterator[str]:
    load = posed.in_use("load")
    shares = load.filter(regex=r"^const_[zi]_.*percent$").astype(float)
    if len(load := load[(shares.abs() > 0).any(axis=1)]):
        yield (
            f"const_z and const_i of {_named('load', load)} are left out, as by runopp: "
            f"these {demand_of('load', load)[0].sum():g} MW do not depend on the voltage"
        )


def _unscaled_gens(posed: Conversion) -> Iterator[str]:
    gen = posed.in_use("gen")
    if len(gen := gen[_is(gen, "controllable", False) & (gen.p_mw * (gen.scaling - 1) != 0)]):
        yield (
            f"the scaling of the fixed {_named('gen', gen)} is left out, as by runopp: "
            f"it gives {gen.p_mw.sum():g} MW, and not {(gen.p_mw * gen.scaling).sum():g}"
        )


def _capability_curves(posed: Conversion) -> Iterator[str]:
    if "q_capability_characteristic" not in posed.net:
        return
    gen = Matrix.of_values("gen", posed.ppci["gen"], str).columns
    curved = [
        f"net.{name} {label} ({low:g} to {high:g} MVAr)"
        for (name, label), low, high in zip(
            posed.generators.values(), gen["QMIN"], gen["QMAX"], strict=True
        )
        if "reactive_capability_curve" in posed.net[name]
        and posed.net[name].at[label, "reactive_capability_curve"] in (True,)
    ]
    if curved:
        yield (
            "a capability curve is read only at p_mw, as by runopp, and those limits hold at "
            f"every output: {listed(curved)}"
        )


def _voltage_limits(posed: Conversion) -> Any:
    """As they are read: a row of the lower and the upper limit for each row of the case."""
    bus = Matrix.of_values("bus", posed.ppc["bus"], str)
    return np.column_stack([bus["VMIN"], bus["VMAX"]])


def _replaced_voltage_limits(posed: Conversion) -> Iterator[str]:
    """Of all the limits and held set-points at a bus, pandapower keeps the last that it meets."""
    net, read = posed.net, _voltage_limits(posed)
    gen, ext_grid = posed.in_use("gen"), posed.in_use("ext_grid")
    held = gen[_is(gen, "controllable", False)], ext_grid[~_is(ext_grid, "controllable")]
    limits = ["min_vm_pu", "max_vm_pu"]
    stated = np.tile(NO_VOLTAGE_LIMITS, (len(read), 1))
    for buses, ranges in (
        (net.bus.index, net.bus.reindex(columns=limits)),
        (gen.bus, gen.reindex(columns=limits)),
        *((table.bus, table[["vm_pu", "vm_pu"]]) for table in held),
    ):
        low, high = ranges.astype(float).to_numpy().T
        np.fmax.at(stated[:, 0], posed.bus_rows(buses), low)
        np.fmin.at(stated[:, 1], posed.bus_rows(buses), high)
    rows = np.unique(posed.bus_rows(net.bus.index[posed.is_supplied(net.bus.index)]))
    differs = ~np.isclose(read.clip(*NO_VOLTAGE_LIMITS), stated, rtol=0, atol=1e-9).all(axis=1)
    buses = [
        "bus {} has {:g} to {:g} pu, where the net asks for at least {:g} and at most {:g}".format(
            posed.bus_id[row], *read[row], *stated[row]
        )
        for row in rows[differs[rows]]
    ]
    if buses:
        yield (
            "of the voltage limits and set-points of a bus, of those fused with it and of its "
            f"generators, runopp keeps only some: {listed(buses, most=2)}"
        )


def _limited_open_ends(posed: Conversion) -> Iterator[str]:
    read, branch = _voltage_limits(posed), Matrix.of_values("branch", posed.ppc["branch"], str)
    ends = np.column_stack([branch["F_BUS"], branch["T_BUS"]]).astype(int)
    is_inner = ~np.isin(posed.bus_id, posed.net.bus.index)
    low, high = read.T
    is_limited = np.zeros(len(ends), bool)
    for end, other in (ends.T, ends.T[::-1]):
        is_limited |= is_inner[end] & ((low[end] > low[other]) | (high[end] < high[other]))
    is_limited &= posed.ppci["internal"]["branch_is"]
    names = [
        f"net.{name} {label}"
        for (name, label), applies in zip(posed.branches.values(), is_limited, strict=True)
        if applies and name in ("line", "trafo")
    ]
    if names:
        yield (
            f"runopp holds the open end of {listed(names)} within 0.9 to 1.1 pu, which is "
            "narrower than the limits at its other end"
        )


def _freed_set_points(posed: Conversion) -> Iterator[str]:
    ext_grid, xward = posed.in_use("ext_grid"), posed.in_use("xward")
    kinds = Matrix.of_values("bus", posed.ppc["bus"], str)["BUS_TYPE"]
    if len(others := ext_grid[kinds[posed.bus_rows(ext_grid.bus)] != REFERENCE]):
        yield (
            f"va_degree of {_named('ext_grid', others)} is not held: runopp keeps one reference "
            "in each island, and takes the others as generators"
        )
    if len(xward):
        yield (
            f"vm_pu of {_named('xward', xward)} is not held: runopp lets the inner voltage take "
            "any value within the limits of its bus"
        )


def _ignored_taps(posed: Conversion) -> Iterator[str]:
    names = []
    for name in ("trafo", "trafo3w"):
        table = posed.net[name]
        for tap in (tap for tap in ("tap", "tap2") if f"{tap}_changer_type" in table):
            given = table.reindex(columns=[f"{tap}_pos", f"{tap}_neutral"]).astype(float)
            steps = given[f"{tap}_pos"] - given[f"{tap}_neutral"]
            is_read = table[f"{tap}_changer_type"].isin(_TAP_CHANGERS)
            is_read |= _is(table, "tap_dependency_table")
            lost = steps[_is(table, "in_service") & ~is_read & (steps.abs() > 0)]
            names += [f"net.{name} {label} ({count:+g} steps)" for label, count in lost.items()]
    if names:
        yield f"the tap of {listed(names)} is read as neutral, since it has no tap_changer_type"


def _rated_impedances(posed: Conversion) -> Iterator[str]:
    table = posed.net.impedance
    if len(table := table[_is(table, "in_service")]):
        yield (
            f"sn_mva of {_named('impedance', table)} is also its rating, as in runopp; "
            f"the lowest is {table.sn_mva.min():g} MVA"
        )


def _reversed_dc_lines(posed: Conversion) -> Iterator[str]:
    table = posed.net.dcline
    if len(table := table[_is(table, "in_service") & (table.p_mw <= 0)]):
        yield (
            f"p_mw of {_named('dcline', table)} is not positive, so runopp lets its "
            f"{table.max_p_mw.sum():g} MW flow only towards from_bus, and takes loss_percent "
            "as a gain"
        )
