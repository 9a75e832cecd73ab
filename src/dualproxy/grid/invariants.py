"""What every proof assumes of a network."""

from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from dualproxy.errors import InputError
from dualproxy.grid.arrays import Floats, Integers

if TYPE_CHECKING:
    from dualproxy.grid.network import Network

MatrixName = Literal["bus", "gen", "gencost", "branch", "dcline"]
_ELEMENT = {"gen": "generator", "gencost": "generator", "dcline": "DC line"}


class InvalidElement(InputError):
    """Keeps the table and the element apart, so that a reader can name their place in its file."""

    def __init__(self, table: MatrixName, number: int, cause: str) -> None:
        """`number` is a bus's number, or any other element's row from 1."""
        super().__init__(table, number, cause)
        self.table, self.number, self.cause = table, number, cause

    def __str__(self) -> str:
        return f"{_ELEMENT.get(self.table, self.table)} {self.number}: {self.cause}"


def check_network(network: "Network") -> None:
    """Raise InputError at the first thing that does not hold."""
    if not (isinstance(network.base_mva, Real) and 0 < network.base_mva < np.inf):
        raise InputError(f"baseMVA must be a positive number, not {network.base_mva}")
    _check_shapes(network)
    _check_buses(network)
    _check_generators(network)
    _check_costs(network)
    _check_branches(network)
    _check_dc_lines(network)


def _check_shapes(network: "Network") -> None:
    buses, generators = network.bus_id.size, network.gen_bus.size
    branches, dc_lines = network.from_bus.size, network.dc_from_bus.size
    if not (buses and generators):
        raise InputError("a network needs a bus and a generator in service")
    cost_lines = max(1, network.cost_slope.size // generators)
    for names, shape in {
        "bus_id pd qd gs bs vmin vmax": (buses,),
        "isolated_bus_id": (network.isolated_bus_id.size,),
        "reference_bus_id": (network.reference_bus_id.size,),
        "reference_angle": (network.reference_angle.size and network.reference_bus_id.size,),
        "fused_bus_id fused_into": (network.fused_bus_id.size,),
        "demand_table demand_index demand_bus_id demand_pd demand_qd": (network.demand_pd.size,),
        "tied_gen tied_ratio": (network.tied_gen.size,),
        "limits_current": (branches,),
        "end_gs end_bs": (branches, 2),
        "open_branches": (network.open_branches.size,),
        "gen_bus pmin pmax qmin qmax cost_quadratic": (generators,),
        "cost_slope cost_intercept": (generators, cost_lines),
        "from_bus to_bus r x charging tap shift rate angle_min angle_max": (branches,),
        "dc_from_bus dc_to_bus dc_pmin dc_pmax dc_loss_fixed dc_loss_share": (dc_lines,),
        "dc_qmin dc_qmax": (dc_lines, 2),
    }.items():
        for name in names.split():
            if (found := getattr(network, name).shape) != shape:
                raise InputError(f"{name} must have the shape {shape}, not {found}")


def _check_buses(network: "Network") -> None:
    numbers, counts = np.unique([*network.bus_id, *network.isolated_bus_id], return_counts=True)
    _require("bus", numbers, counts == 1, "the bus number is repeated")
    require, vmin, vmax = partial(_require, "bus", network.bus_id), network.vmin, network.vmax
    require(_finite(network.pd, network.qd), "its load is not finite")
    require(_finite(network.gs, network.bs), "its shunt is not finite")
    require((vmin >= 0) & (vmin <= vmax), "Vmin must lie between 0 and Vmax")
    require((vmax > 0) & np.isfinite(vmax), "Vmax must be positive and finite")
    references = network.reference_bus_id[: network.reference_angle.size]
    _require("bus", references, _finite(network.reference_angle), "its angle is not finite")


def _check_generators(network: "Network") -> None:
    require = partial(_require, "gen", network.gen_row)
    require(_are_buses(network, network.gen_bus), "its bus is not one of the buses")
    require(_is_range(network.pmin, network.pmax), "no output lies between Pmin and Pmax")
    require(_is_range(network.qmin, network.qmax), "no output lies between Qmin and Qmax")
    is_tied = np.isin(np.arange(network.generators), network.tied_gen)
    if is_tied.sum() != network.tied_gen.size:
        raise InputError("tied_gen must be positions of generators, each given once")
    tied_rows = network.gen_row[network.tied_gen]
    _require("gen", tied_rows, _finite(network.tied_ratio), "its power factor is not finite")
    # Without a limit, its bus's two prices would be tied to each other.
    require(
        ~is_tied | _finite(network.pmin, network.pmax),
        "with a fixed power factor, Pmin and Pmax must be finite",
    )


def _check_costs(network: "Network") -> None:
    require = partial(_require, "gencost", network.gen_row)
    quadratic, slope, intercept = network.cost_quadratic, network.cost_slope, network.cost_intercept
    require(_finite(quadratic, *slope.T, *intercept.T), "its cost is not finite")
    require(quadratic >= 0, "its cost is non-convex: the quadratic coefficient is negative")
    rises = np.diff(slope) > 0
    repeats = (np.diff(slope) == 0) & (np.diff(intercept) == 0)
    require((rises | repeats).all(axis=1), "each line of its cost must be steeper than the last")
    require(
        (quadratic == 0) | repeats.all(axis=1),
        "its cost has both a quadratic term and several lines",
    )


def _check_branches(network: "Network") -> None:
    require, r, x = partial(_require, "branch", network.branch_row), network.r, network.x
    require(_are_buses(network, network.from_bus, network.to_bus), "an end is not one of the buses")
    require(network.from_bus != network.to_bus, "both ends are the same bus")
    require(
        _finite(r, x, network.charging, network.tap, network.shift),
        "r, x, b, ratio and angle must be finite",
    )
    require(_finite(*network.end_gs.T, *network.end_bs.T), "its shunts are not finite")
    require(np.isin(network.limits_current, (0, 1)), "limits_current must be 0 or 1")
    require((r != 0) | (x != 0), "the impedance is 0; merge its two buses")
    require(network.tap > 0, "the tap ratio must be positive")
    require(network.rate >= 0, "rateA must not be negative")
    require(_is_range(network.angle_min, network.angle_max), "angmin is above angmax")
    is_open = np.isin(np.arange(network.branches), network.open_branches)
    if is_open.sum() != network.open_branches.size:
        raise InputError("open_branches must be positions of branches, each given once")
    has_limit = np.isfinite([network.rate, network.angle_min, network.angle_max]).any(axis=0)
    require(~(is_open & has_limit), "it is open, so it can have no limits")


def _check_dc_lines(network: "Network") -> None:
    require = partial(_require, "dcline", network.dc_row)
    require(_are_buses(network, *network.dc_ends.T), "an end is not one of the buses")
    require(_finite(network.dc_loss_fixed, network.dc_loss_share), "its losses are not finite")
    # Without a limit, the prices of its two ends would be tied to each other.
    require(_finite(network.dc_pmin, network.dc_pmax), "Pmin and Pmax must be finite")
    require(network.dc_pmin <= network.dc_pmax, "no flow lies between Pmin and Pmax")
    require(
        _is_range(network.dc_qmin, network.dc_qmax).all(axis=1),
        "no reactive power lies between Qmin and Qmax",
    )


def _require(table: MatrixName, numbers: Integers, holds: Any, cause: str) -> None:
    for number in numbers[~holds]:
        raise InvalidElement(table, int(number), cause)


def _finite(*columns: Floats) -> Any:
    return np.isfinite(columns).all(axis=0)


def _is_range(low: Floats, high: Floats) -> Any:
    return (low <= high) & (low < np.inf) & (high > -np.inf)


def _are_buses(network: "Network", *columns: Integers) -> Any:
    positions = np.array(columns)
    return ((positions >= 0) & (positions < network.buses)).all(axis=0)
