"""pandapower's nets, converted by the steps that `runopp` takes before it solves."""

import copy
import importlib.util
import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.costs import require_no_cost
from dualproxy.files.cases.matrices import (
    ISOLATED,
    PIECEWISE_LINEAR,
    CaseMatrices,
    Matrix,
    sum_at_buses,
    with_flow_limits,
)
from dualproxy.files.cases.pandapower_changes import changes_to_grid, sgens_outside_limits
from dualproxy.files.cases.pandapower_checks import check_net, missing_limits
from dualproxy.files.cases.pandapower_costs import changed_costs
from dualproxy.files.cases.pandapower_elements import Conversion
from dualproxy.files.cases.pandapower_export import FIRST_EXTRA_COLUMN, by_pandapowers_rules
from dualproxy.files.cases.pandapower_labels import bus_groups, net_labels
from dualproxy.files.cases.pandapower_results import with_results
from dualproxy.files.cases.pandapower_voltages import voltage_rules
from dualproxy.grid.arrays import Floats
from dualproxy.grid.labels import Element, Labels

# The options of `runopp` that change the grid.
_OPTIONS = "check_connectivity switch_rx_ratio trafo3w_losses consider_line_temperature"


def is_net(dictionary: Mapping[str, Any]) -> bool:
    return "ext_grid" in dictionary and "trafo" in dictionary


def import_pandapower() -> Any:
    needed = "a pandapower net is read with pandapower 3: pip install 'dualproxy[pandapower]'"
    try:
        import pandapower
    except ImportError as error:
        raise InputError(f"{needed} ({error})") from None
    if int(pandapower.__version__.partition(".")[0]) < 3:
        raise InputError(f"{needed} ({pandapower.__version__} is installed)")
    return pandapower


def matrices_of_net(source: str, net: Any) -> CaseMatrices:
    """The net is left as it is."""
    pandapower = import_pandapower()
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{source}: has the tables of a pandapower net, but is no pandapowerNet")
    check_net(source, net)
    posed = Conversion.of(*convert(source, net))
    _, ppc, ppci, bus_id, generators, branches = posed

    def matrix(name: str, values: Floats, elements: Mapping[int, Element], *ends: str) -> Matrix:
        def place(number: int) -> str:
            return "{}: net.{} {}".format(source, *elements[number])

        rows = Matrix.of_values(name, values, place)
        rows = rows.with_columns(**{end: bus_id[rows[end].astype(int)] for end in ends})
        return replace(rows, numbers=np.array(list(elements), np.int64))

    bus = matrix("bus", ppc["bus"], {number: ("bus", number) for number in bus_id}, "BUS_I")
    # A bus that is fused with another by a closed switch is left behind as an isolated one.
    bus = bus.rows((bus["BUS_TYPE"] != ISOLATED) | np.isin(bus_id, net.bus.index))
    # What is cut off is told of in the net's own terms, and not again as a bus of type 4.
    loads = {name: bus[name] * (bus["BUS_TYPE"] != ISOLATED) for name in ("PD", "QD")}
    case = CaseMatrices(
        source,
        float(net.sn_mva),
        bus.with_columns(REFERENCE_VA=bus["VA"], **loads),
        matrix("gen", ppci["gen"], generators, "GEN_BUS"),
        matrix("branch", ppc["branch"], branches, "F_BUS", "T_BUS").with_columns(
            BR_STATUS=ppci["internal"]["branch_is"], LIMITS_CURRENT=1
        ),
        _costs(matrix("gencost", ppci["gencost"], generators), ppci["gencost"]),
    )
    case = by_pandapowers_rules(case, *ppc["branch"].T[FIRST_EXTRA_COLUMN:][:5])
    case = _with_dc_lines(_without_bypassed_lines(case), net, generators)
    for cause in _surprises(source, posed):
        warnings.warn(f"{source}: {cause}", InputWarning, stacklevel=2)
    areas, zones = bus_groups(net, "area"), bus_groups(net, "zone")
    names = net_labels(posed, case, net)
    labels = Labels(areas=areas, zones=zones, net=names, voltages=voltage_rules(posed, case, names))
    case = replace(case, labels={**posed.parts(), "labels": labels})
    return with_results(case, net, generators, branches)


def convert(source: str, net: Any) -> tuple[Any, ...]:
    """A copy of the net, which holds the lookups; its case; and the part that is in service."""
    from pandapower import auxiliary, pd2ppc, run

    defaults = inspect.signature(run.runopp).parameters
    options = {name: defaults[name].default for name in _OPTIONS.split()}
    used = net.get("_options") or {}
    if used.get("mode") == "opf" and (other := [k for k in options if used.get(k) != options[k]]):
        message = f"{source}: it is read with runopp's default {other[0]}, not that of its last run"
        warnings.warn(message, InputWarning, stacklevel=2)
    options |= {"calculate_voltage_angles": True, "delta": 0, "init": "flat"}
    # Which of several fused buses gives its limits depends on numba.
    options["numba"] = importlib.util.find_spec("numba") is not None
    net = copy.deepcopy(net)
    try:
        with warnings.catch_warnings(action="ignore"), without_log():
            run._check_necessary_opf_parameters(net, run.logger)
            auxiliary._init_runopp_options(net, **options)
            auxiliary._add_auxiliary_elements(net)
            return net, *pd2ppc._pd2ppc(net)
    except Exception as error:  # pandapower raises errors of every type on a faulty net
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        if "OPF parameters" in cause:
            cause = missing_limits(net) or cause
        raise InputError(f"{source}: pandapower cannot pose its OPF ({cause})") from error


@contextmanager
def without_log() -> Iterator[None]:
    """pandapower would repeat some of our warnings, and tell of changes that it does not make."""
    log, handler = logging.getLogger("pandapower"), logging.NullHandler()
    log.addHandler(handler)
    propagates, log.propagate = log.propagate, False
    try:
        yield
    finally:
        log.propagate = propagates
        log.removeHandler(handler)


def _costs(gencost: Matrix, values: Floats) -> Matrix:
    """Beside curves, a linear cost is a curve from Pmin to Pmax, which may be the same."""
    gencost = replace(gencost, numbers=np.resize(gencost.numbers, len(values)))
    cost = gencost.columns["COST"].copy()
    if (is_curve := gencost["MODEL"] == PIECEWISE_LINEAR).any():
        cost[is_curve & (gencost["NCOST"] == 2) & (cost[:, 0] == cost[:, 2]), 2] += 1
    return gencost.with_columns(COST=cost)


def _without_bypassed_lines(case: CaseMatrices) -> CaseMatrices:
    """A line whose ends closed switches join is only its shunts, unless they could overload it."""
    bus, line = case.bus, case.branch.unchecked
    at = positions(bus["BUS_I"], line("F_BUS"))
    conductance, susceptance = line("G_FROM") + line("G_TO"), line("BR_B")
    most = abs(line("G_FROM")) + abs(line("G_TO")) + abs(susceptance) + 2 * abs(line("B_SKEW"))
    is_safe = (line("RATE_A") == 0) | (most * bus["VMAX"][at] * case.base_mva <= line("RATE_A"))
    is_line = (line("TAP") == 1) & (line("SHIFT") == 0) & (line("BR_STATUS") > 0)
    is_shunt = is_line & is_safe & (line("F_BUS") == line("T_BUS"))
    shunts = {
        name: bus[name] + sum_at_buses(values[is_shunt] * case.base_mva, at[is_shunt], len(bus))
        for name, values in (("GS", conductance), ("BS", susceptance))
    }
    branch = case.branch.with_columns(BR_STATUS=line("BR_STATUS") * ~is_shunt)
    return replace(case, bus=bus.with_columns(**shunts), branch=branch)


def _with_dc_lines(case: CaseMatrices, net: Any, generators: Mapping[int, Element]) -> CaseMatrices:
    """In the place of their generators, which have negative numbers."""
    gen, gencost = case.gen, case.gencost
    if not (is_end := gen.numbers < 0).any():
        return case
    ends = gen.rows(is_end)
    index = [generators[number][1] for number in ends.numbers]
    ends.require([index.count(label) == 2 for label in index], "one of its buses is not supplied")
    at_to, at_from = ends.rows(slice(0, None, 2)), ends.rows(slice(1, None, 2))
    lines = net.dcline.loc[index[::2]]
    # runopp takes the losses as a share of what arrives.
    ratio, fixed = 1 + lines.loss_percent.to_numpy() / 100, lines.loss_mw.to_numpy()
    dcline = Matrix(
        "dcline",
        {},
        net.dcline.index.get_indexer(lines.index) + 1,
        lambda number: f"{case.source}: net.dcline {net.dcline.index[number - 1]}",
    ).with_columns(
        F_BUS=at_from["GEN_BUS"],
        T_BUS=at_to["GEN_BUS"],
        BR_STATUS=1,
        LOSS0=fixed / ratio,
        LOSS1=1 - 1 / ratio,
        **{f"{limit}F": at_from[limit] for limit in ("QMIN", "QMAX")},
        **{f"{limit}T": at_to[limit] for limit in ("QMIN", "QMAX")},
    )
    dcline.require(
        (fixed == 0) | (case.base_mva == 1),
        "runopp takes loss_mw as per unit, and runpp as MW; they agree only if net.sn_mva is 1",
    )
    low = np.maximum(-at_from["PMAX"], at_to["PMIN"] * ratio + fixed)
    high = np.minimum(-at_from["PMIN"], at_to["PMAX"] * ratio + fixed)
    require_no_cost(gencost.rows(gencost.numbers < 0), "costs of DC lines are not modelled")
    return replace(
        case,
        gen=gen.rows(~is_end),
        gencost=gencost.rows(gencost.numbers > 0),
        dcline=with_flow_limits(dcline, low, high),
    )


def _surprises(source: str, posed: Conversion) -> list[str]:
    """Where `runopp` solves another problem than a reader of the net would expect."""
    causes = [*changes_to_grid(posed), *changed_costs(source, posed)]
    if outside := sgens_outside_limits(posed.in_use("sgen"))[1]:
        causes.append(
            f"{outside}; pandapower clips it from version 3.4 on, and it is read as the "
            "installed version does"
        )
    return causes
