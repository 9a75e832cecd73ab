"""MATPOWER's matrices to a Network, by the rules of MATPOWER's OPF. Nothing is repaired."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.costs import cost_arrays, require_no_cost
from dualproxy.files.cases.matrices import ISOLATED, MAX_ROWS, REFERENCE, CaseMatrices, Matrix
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.invariants import InvalidElement
from dualproxy.grid.labels import Labels
from dualproxy.grid.network import Network

# A mapping may hold the columns of many instances, with a row for each.
MatrixLike = Matrix | Mapping[str, Floats]
_LONGEST_NAME = 80


def network_of(case: CaseMatrices) -> Network:
    """The part of the case that is in service."""
    _check_sizes(case)
    _check_bus_table(case.bus)
    is_isolated = case.bus["BUS_TYPE"] == ISOLATED
    isolated = case.bus["BUS_I"][is_isolated]
    gen_on = _in_service(case.gen, "GEN_STATUS", isolated, "GEN_BUS")
    branch_on = _in_service(case.branch, "BR_STATUS", isolated, "F_BUS", "T_BUS")
    dc_on = _in_service(case.dcline, "BR_STATUS", isolated, "F_BUS", "T_BUS")
    bus, gen, branch = (
        case.bus.rows(~is_isolated),
        case.gen.rows(gen_on),
        case.branch.rows(branch_on),
    )
    for table in (bus, gen):
        if not len(table):
            raise InputError(f"{case.source}: no row of the {table.name} table is in service")

    _check_branch_statuses(case.branch)
    gen.require(~_is_cut_by_capability_curve(gen), "a capability curve is not modelled")
    gencost = _active_power_costs(case, gen_on)
    _check_dc_line_costs(case, dc_on)

    base, bus_id = case.base_mva, bus["BUS_I"]
    arrays = {
        "bus_id": bus_id,
        **bus_arrays(bus, bus.power_base(base)),
        **_references(bus),
        "gen_row": gen.numbers,
        "gen_bus": positions(bus_id, gen["GEN_BUS"]),
        **generator_arrays(gen, gen.power_base(base)),
        **_power_factors(gen),
        **cost_arrays(gencost, gen, gen.power_base(base)),
        "branch_row": branch.numbers,
        "from_bus": positions(bus_id, branch["F_BUS"]),
        "to_bus": positions(bus_id, branch["T_BUS"]),
        **branch_arrays(branch, branch.power_base(base), in_radians=branch.is_per_unit),
        "end_gs": np.column_stack([branch["G_FROM"], branch["G_TO"]]),
        "end_bs": np.outer(branch["B_SKEW"], [1, -1]) + 0.0,  # the sum turns -0.0 into 0.0
        "limits_current": branch["LIMITS_CURRENT"] * (branch["RATE_A"] != 0),
        **_dc_line_arrays(case.dcline.rows(dc_on), base, bus_id),
        "labels": _labels(case),
        **case.labels,
    }
    try:
        network = Network(base_mva=base, isolated_bus_id=isolated.astype(np.int64), **arrays)
    except InvalidElement as error:
        table, number = getattr(case, error.table), error.number
        if error.table == "bus":
            number = table.numbers[table["BUS_I"] == number][-1]
        raise table.error(number, error.cause) from None
    _warn_of_switched_off(case, is_isolated, gen_on)
    return network


def _labels(case: CaseMatrices) -> Labels:
    numbers = case.bus["BUS_I"].astype(np.int64)

    def groups(column: str) -> dict[int, int]:
        values = case.bus.columns.get(column, np.full(len(numbers), np.nan))
        is_whole = (np.abs(values) < 2**53) & (values == np.round(values))
        whole = values[is_whole].astype(np.int64)
        return dict(zip(numbers[is_whole].tolist(), whole.tolist(), strict=True))

    names = zip(numbers.tolist(), map(plain_name, case.bus_names), strict=False)
    has_load = (case.bus.unchecked("PD") != 0) | (case.bus.unchecked("QD") != 0)
    return Labels(
        {bus: name for bus, name in names if name},
        groups("BUS_AREA"),
        groups("ZONE"),
        numbers[has_load & case.counts_loads].tolist(),
        has_costs=case.has_costs,
    )


def plain_name(name: str) -> str:
    """On one line, without padding or anything that a terminal would obey."""
    printable = "".join(sign if sign.isprintable() else " " for sign in name[:_LONGEST_NAME])
    return " ".join(printable.split())


def _warn_of_switched_off(case: CaseMatrices, is_isolated: Flags, gen_on: Flags) -> None:
    pd, qd = (np.nan_to_num(case.bus.unchecked(name)) for name in ("PD", "QD"))
    lost = case.gen.rows((case.gen["GEN_STATUS"] > 0) & ~gen_on)
    has_generator = np.isin(case.bus["BUS_I"], lost.unchecked("GEN_BUS"))
    case.bus.warn(
        is_isolated & ((pd != 0) | (qd != 0) | has_generator),
        f"a bus of type 4 is left out, and with it {pd[is_isolated].sum():g} of {pd.sum():g} MW "
        f"of load and {len(lost)} of the generators in service",
    )


def _check_sizes(case: CaseMatrices) -> None:
    if not 0 < case.base_mva < np.inf:
        raise InputError(f"{case.source}: baseMVA must be positive, not {case.base_mva}")
    for table in (case.bus, case.gen, case.branch, case.dcline):
        if len(table) > MAX_ROWS:
            raise table.error(table.numbers[MAX_ROWS], f"over the limit of {MAX_ROWS:,} rows")


def _check_bus_table(bus: Matrix) -> None:
    numbers = bus["BUS_I"]
    is_whole = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**53)
    bus.require(is_whole, "bus numbers must be whole numbers, and not negative")
    bus.require(np.isin(bus["BUS_TYPE"], [1, 2, 3, 4]), "the bus type must be 1, 2, 3 or 4")


def _in_service(table: Matrix, status: str, isolated: Floats, *ends: str) -> Flags:
    is_attached = [~np.isin(table.unchecked(end), isolated) for end in ends]
    return (table[status] > 0) & np.all(is_attached, axis=0)


def _check_branch_statuses(branch: Matrix) -> None:
    status = branch["BR_STATUS"]
    branch.require(status >= 0, "MATPOWER does not take a negative status as off; write 0 or 1")
    branch.warn(
        (status != 0) & (status != 1),
        "a status other than 0 and 1 is read as in service, as by MATPOWER 8; "
        "older versions also multiply the admittance by it",
    )


def _is_cut_by_capability_curve(gen: Matrix) -> Flags:
    """Whether a sloped side of the curve passes through the box of the generator's limits."""
    first, second = gen.unchecked("PC1"), gen.unchecked("PC2")
    with np.errstate(all="ignore"):

        def side(at_first: str, at_second: str) -> Floats:
            start, end = gen.unchecked(at_first), gen.unchecked(at_second)
            outputs = np.array([gen["PMIN"], gen["PMAX"]])
            rise = (outputs - first) * (end - start) / (second - first)
            return start + np.where(end == start, 0, rise)

        cuts = (side("QC1MIN", "QC2MIN") > gen["QMIN"]) | (side("QC1MAX", "QC2MAX") < gen["QMAX"])
    return (np.abs(second - first) > 0) & cuts.any(axis=0)


def _active_power_costs(case: CaseMatrices, gen_on: Flags) -> Matrix:
    """A second block of rows, if there is one, prices reactive power."""
    count, rows = len(case.gen), len(case.gencost)
    if rows not in (count, 2 * count):
        number = case.gencost.numbers[min(count, rows - 1)]
        raise case.gencost.error(number, f"{rows} cost rows for {count} generators")
    if rows > count:
        reactive = case.gencost.rows(slice(count, None)).rows(gen_on)
        require_no_cost(reactive, "costs of reactive power are not modelled")
    return case.gencost.rows(slice(count)).rows(gen_on)


def _check_dc_line_costs(case: CaseMatrices, dc_on: Flags) -> None:
    costs, count = case.dclinecost, len(case.dcline)
    if not len(costs):
        return
    if len(costs) != count:
        raise costs.error(costs.numbers[0], f"{len(costs)} cost rows for {count} DC lines")
    require_no_cost(costs.rows(dc_on), "costs of DC lines are not modelled")


def positions(known: Any, numbers: Any) -> Integers:
    """Of each number among the known ones, or -1, which the network refuses."""
    order = np.argsort(known)
    nearest = order[np.searchsorted(known, numbers, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[nearest] == numbers, nearest, -1)


def bus_arrays(bus: MatrixLike, base: float) -> dict[str, Floats]:
    return {
        "pd": bus["PD"],
        "qd": bus["QD"],
        "gs": bus["GS"] / base,
        "bs": bus["BS"] / base,
        "vmin": bus["VMIN"],
        "vmax": bus["VMAX"],
    }


def _references(bus: Matrix) -> dict[str, Floats]:
    """The angle of a single reference bus only turns all others."""
    references = bus.rows(bus["BUS_TYPE"] == REFERENCE)
    angles = references["REFERENCE_VA"] if len(references) > 1 else np.zeros(0)
    return {"reference_bus_id": references["BUS_I"], "reference_angle": np.radians(angles)}


def generator_arrays(gen: MatrixLike, base: float) -> dict[str, Floats]:
    return {name: gen[name.upper()] / base for name in ("pmin", "pmax", "qmin", "qmax")}


def _power_factors(gen: Matrix) -> dict[str, Any]:
    """A dispatchable load keeps the ratio of its one reactive limit that is not 0 to its Pmin."""
    tied = np.flatnonzero(gen["IS_TIED"])
    with np.errstate(invalid="ignore"):
        ratio = (gen["QMIN"][tied] + gen["QMAX"][tied]) / gen["PMIN"][tied]
    return {"tied_gen": tied, "tied_ratio": ratio}


def branch_arrays(branch: MatrixLike, base: float, in_radians: bool = False) -> dict[str, Floats]:
    """A ratio of 0 stands for a line. No limit is a rating of 0, a full turn, or 0 for both."""
    radians: Any = np.asarray if in_radians else np.radians
    turn, low, high = 2 * np.pi if in_radians else 360, branch["ANGMIN"], branch["ANGMAX"]
    unlimited = (low == 0) & (high == 0)
    return {
        "r": branch["BR_R"],
        "x": branch["BR_X"],
        "charging": branch["BR_B"],
        "tap": np.where(branch["TAP"] == 0, 1.0, branch["TAP"]),
        "shift": radians(branch["SHIFT"]),
        "rate": np.where(branch["RATE_A"] == 0, np.inf, branch["RATE_A"]) / base,
        "angle_min": np.where(unlimited | (low <= -turn), -np.inf, radians(low)),
        "angle_max": np.where(unlimited | (high >= turn), np.inf, radians(high)),
    }


def _dc_line_arrays(dcline: Matrix, base: float, bus_id: Floats) -> dict[str, Any]:
    fixed, share = dcline["LOSS0"], dcline["LOSS1"]
    dcline.require(share < 1, "LOSS1 is a share of the flow, and must be below 1")

    def at_from_end(limit: Floats) -> Floats:
        """MATPOWER holds a negative limit against the flow at the to end."""
        return np.where(limit < 0, (limit + fixed) / (1 - share), limit)

    return {
        "dc_row": dcline.numbers,
        "dc_from_bus": positions(bus_id, dcline["F_BUS"]),
        "dc_to_bus": positions(bus_id, dcline["T_BUS"]),
        "dc_pmin": at_from_end(dcline["PMIN"]) / base,
        "dc_pmax": at_from_end(dcline["PMAX"]) / base,
        "dc_loss_fixed": fixed / base,
        "dc_loss_share": share,
        "dc_qmin": np.column_stack([dcline["QMINF"], dcline["QMINT"]]) / base,
        "dc_qmax": np.column_stack([dcline["QMAXF"], dcline["QMAXT"]]) / base,
    }
