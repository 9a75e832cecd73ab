"""Filling in the loads that a table leaves out, and doubting the values that it gives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.bus_parts import (
    given_in_parts,
    summed,
    warn_of_replaced_buses,
    warn_of_replaced_elements,
)
from dualproxy.files.tables.elements import elements_of
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Flags, Floats, Integers
from dualproxy.grid.demand import OwnLoads, own_loads
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network

AREA_ADVICE = "for totals of areas or zones, give --loads-by area or --loads-by zone"
_FAR_FROM_NOMINAL = 20
# Misfit is the distance between two ways of sharing out the load, from 0 to 2.
_POOR_FIT = 0.3
_BETTER_FIT = 3
_HIGHEST_VM = 2.0
_TOO_LITTLE_FLOW = 1 / 10  # radians that are read as degrees drive 1/57 of the flow


def completed_loads(
    origin: Origin,
    network: Network,
    names: NDArray[Any],
    places: Integers,
    pd: Floats,
    qd: Floats | None,
) -> Instances:
    """`pd` and `qd` are as `whole_loads` takes them; `places` is where each instance begins."""
    pd, qd = whole_loads(origin, network, pd, qd)
    is_given, sizes = ~np.isnan(pd), np.abs(pd)
    if is_given.all():
        is_given = is_given[:1]  # one row stands for all, which spares passes over the batch
    else:
        pd, sizes = np.where(is_given, pd, network.pd), np.where(is_given, sizes, 0)
    check_scale(origin, network.pd, names, places, sizes, is_given)
    _check_numbering(origin, network, sizes, is_given)
    return Instances(names, pd, _reactive(origin, network, pd, qd, is_given))


def whole_loads(
    origin: Origin, network: Network, pd: Floats, qd: Floats | None
) -> tuple[Floats, Floats | None]:
    """From a column for each of `own_loads` to one for each bus. NaN is not given, in both.

    A bus's number stands for all that are fused into it, unless one of those is given too.
    """
    if not (network.fused_bus_id.size or network.demand_pd.size):
        return pd, qd
    own, has_pd = own_loads(network), ~np.isnan(pd)
    in_parts = given_in_parts(network, own, has_pd if qd is None else has_pd | ~np.isnan(qd))
    whole_pd = np.where(in_parts, np.nan, pd[:, : network.buses])
    whole_qd = None if qd is None else qd[:, : network.buses].copy()
    warn_of_replaced_buses(origin, network, own, whole_pd)
    warn_of_replaced_elements(origin, network, own, pd, ~in_parts)
    if not in_parts.any():
        return whole_pd, whole_qd
    pd = np.where(has_pd, pd, own.pd)
    qd = _reactive(origin, own, pd, qd, has_pd)
    return (
        np.where(in_parts, summed(network, own, pd), whole_pd),
        np.where(in_parts, summed(network, own, qd), np.nan if whole_qd is None else whole_qd),
    )


def _reactive(
    origin: Origin, network: Network | OwnLoads, pd: Floats, qd: Floats | None, has_pd: Flags
) -> Floats:
    if qd is None:
        origin.warn("power factor", "no qd is given, so each bus keeps its power factor")
        return _at_nominal_power_factor(network, pd)
    has_qd = ~np.isnan(qd)
    if has_pd.all() and has_qd.all():
        return qd
    if np.array_equal(has_pd, has_qd):
        return np.where(has_qd, qd, network.qd)
    if buses := network.bus_id[(has_pd & ~has_qd).any(axis=0) & (network.qd != 0)].tolist():
        origin.warn("power factor", f"no qd for bus {listed(buses)}; each keeps its power factor")
    if buses := network.bus_id[(has_qd & ~has_pd).any(axis=0) & (network.pd != 0)].tolist():
        origin.warn("only qd", f"no pd for bus {listed(buses)}; each keeps its nominal pd")
    return np.where(has_qd, qd, _at_nominal_power_factor(network, pd))


def _at_nominal_power_factor(network: Network | OwnLoads, pd: Floats) -> Floats:
    """A bus with no active load in the case has no power factor, and keeps its qd."""
    return network.qd * np.divide(pd, network.pd, out=np.ones_like(pd), where=network.pd != 0)


def check_scale(
    origin: Origin,
    nominal: Floats,
    names: NDArray[Any],
    places: Integers,
    sizes: Floats,
    is_given: Flags,
) -> None:
    with np.errstate(over="ignore"):
        given, usual = sizes.sum(axis=1), (is_given * np.abs(nominal)).sum(axis=1)
        ratio = np.divide(given, usual, out=np.ones(len(given)), where=(usual > 0) & (given > 0))
    for row in np.flatnonzero((ratio > _FAR_FROM_NOMINAL) | (ratio < 1 / _FAR_FROM_NOMINAL))[:1]:
        other_unit = "per unit" if ratio[row] < 1 else "kW"
        origin.warn(
            "scale",
            f"instance {names[row]} has {ratio[row]:.3g} times the nominal load; "
            f"are the loads in MW and MVAr, and not in {other_unit}?",
            places[row],
        )


def _check_numbering(origin: Origin, network: Network, sizes: Floats, is_given: Flags) -> None:
    """Would the loads look more like the case's if their numbers counted loads, or were one off?"""
    is_listed, nominal = is_given.any(axis=0), np.abs(network.pd)
    given = np.flatnonzero(is_listed)
    sizes, numbers = sizes.sum(axis=0)[given], network.bus_id[given]
    stray = numbers[(sizes > 0) & (nominal[given] == 0)].tolist()
    is_a_count = len(given) > 1 and numbers.min() <= 1 and np.ptp(numbers) == len(given) - 1
    left_out = network.bus_id[~is_listed & (nominal > 0)].tolist()
    if is_a_count and left_out and (stray or len(given) == np.count_nonzero(nominal)):
        origin.warn(
            "load numbers",
            f"the numbers {numbers.min()} to {numbers.max()} are read as buses, but look like a "
            f"count of loads, as in pandapower: they leave out the load at bus {listed(left_out)}. "
            "If so, give --loads-by load",
        )
    # A few loads can fit their neighbours by chance.
    if np.count_nonzero(sizes) < (3 if stray else 6) or not nominal.any():
        return
    misfit = _misfit(sizes, nominal[given])
    if not misfit > _POOR_FIT:
        return
    buses = elements_of(network, "buses")
    for shift, way in ((1, "low"), (-1, "high")):
        positions = buses.locate(numbers + shift)
        if _BETTER_FIT * _misfit(sizes, nominal[positions] * (positions >= 0)) < misfit:
            cause = f"there is load at buses that have none ({listed(stray)}), and " * bool(stray)
            cause += "the bus numbers look shifted: the loads fit the case much better"
            origin.warn("shift", f"{cause} if each number is one too {way}")


def _misfit(sizes: Floats, nominal: Floats) -> float:
    if not nominal.any():
        return 2.0
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.abs(sizes / sizes.sum() - nominal / nominal.sum()).sum())


def warn_of_unserved(origin: Origin, bus: float, load: str, place: int) -> None:
    cause = f"some loads are at buses that the case switches off, such as {bus:.15g} with {load}"
    origin.warn("unserved", f"{cause}; they are not served", place)


def warn_of_units(
    origin: Origin, network: Network, loads: Loads, dispatches: Dispatches, places: Integers
) -> None:
    """The first dispatch of a batch stands for all, since a table has one set of units."""
    for row in np.flatnonzero(np.isfinite(dispatches.pg).all(axis=1))[:1]:
        name, place, pg, pd = loads.instance[row], places[row], dispatches.pg[row], loads.pd[row]
        if 0 < _FAR_FROM_NOMINAL * np.abs(pg).sum() < pd.sum():
            cause = f"instance {name} generates {pg.sum():.4g} MW for a load of {pd.sum():.4g} MW"
            origin.warn("per unit", f"{cause}; is pg in per unit? It must be in MW", place)
        if (vm := np.median(dispatches.vm[row, network.gen_bus])) > _HIGHEST_VM:
            origin.warn(
                "kV", f"instance {name} has vm near {vm:.4g}; it must be in per unit", place
            )
        if dispatches.va is not None and _are_radians(network, dispatches.va[row], pg, pd):
            cause = f"the angles of instance {name} are far too small for its flows"
            origin.warn("radians", f"{cause}; is va in radians? It must be in degrees", place)


@np.errstate(invalid="ignore", over="ignore")
def _are_radians(network: Network, va: Floats, pg: Floats, pd: Floats) -> bool:
    """Compares the injections with those that the angles drive in a DC power flow."""
    susceptance = network.x / (network.r**2 + network.x**2)
    flows = network.base_mva * susceptance * np.radians(va[network.from_bus] - va[network.to_bus])
    driven = np.bincount(network.from_bus, flows, network.buses)
    driven -= np.bincount(network.to_bus, flows, network.buses)
    injected = np.bincount(network.gen_bus, pg, network.buses) - pd
    return bool(0 < np.abs(driven).sum() < _TOO_LITTLE_FLOW * np.abs(injected).sum())
