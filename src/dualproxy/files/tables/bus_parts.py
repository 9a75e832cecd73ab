"""Loads that are given by bus, where a bus's demand is made of several buses' or of generation."""

import numpy as np

from dualproxy.files.containers.origin import Origin
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Flags, Floats
from dualproxy.grid.demand import DEMAND_TABLES, OwnLoads
from dualproxy.grid.network import Network


def given_in_parts(network: Network, own: OwnLoads, is_given: Flags) -> Flags:
    """For each instance and bus of the network, whether a bus that is fused into it is given."""
    return summed(network, own, is_given & (np.arange(len(own.bus_id)) >= network.buses)) > 0


def summed(network: Network, own: OwnLoads, values: Floats | Flags) -> Floats:
    """From a column for each of `own` to one for each bus of the network."""
    totals = values[:, : network.buses].astype(np.float64)
    np.add.at(totals.T, own.position[network.buses :], values[:, network.buses :].T)
    return totals


def warn_of_replaced_buses(origin: Origin, network: Network, own: OwnLoads, whole: Floats) -> None:
    """`whole` has the pd that stand for a bus with all that are fused into it, and else NaN."""
    is_replaced = _differs(whole, network.pd)[own.position] & ((own.pd != 0) | (own.qd != 0))
    is_replaced[: network.buses] = False
    if is_replaced.any():
        leaders = network.bus_id[np.unique(own.position[is_replaced])].tolist()
        origin.warn(
            "fused",
            f"pd of bus {listed(leaders)} also replaces the {own.pd[is_replaced].sum():g} MW at "
            f"bus {listed(own.bus_id[is_replaced].tolist())}, which closed switches join to it; "
            "list those too to give each its own load",
        )


def warn_of_replaced_elements(
    origin: Origin, network: Network, own: OwnLoads, pd: Floats, is_whole: Flags
) -> None:
    """Of all but loads. `pd` has a column for each of `own`, and `is_whole` one for each bus."""
    whole = np.where(is_whole, pd[:, : network.buses], np.nan)
    is_replaced = _differs(whole, network.pd)[own.position]
    is_replaced |= _differs(np.where(is_whole[:, own.position], np.nan, pd), own.pd)
    is_lost = np.isin(network.demand_bus_id, own.bus_id[is_replaced])
    is_lost &= (network.demand_pd != 0) | (network.demand_qd != 0)
    names = [
        f"net.{name} {listed(network.demand_index[rows].tolist())} "
        f"({network.demand_pd[rows].sum():+g} MW)"
        for table, name in enumerate(DEMAND_TABLES)
        if name != "load" and (rows := is_lost & (network.demand_table == table)).any()
    ]
    if names:
        origin.warn(
            "replaced",
            f"pd is a bus's whole demand, so it also replaces {' and '.join(names)}; "
            "to keep that, add it to pd",
        )


def _differs(pd: Floats, nominal: Floats) -> Flags:
    """For each column, whether any instance gives another value."""
    is_other = np.abs(pd - nominal) > 1e-9 * np.maximum(1, np.abs(nominal))
    return np.asarray(is_other.any(axis=0))
