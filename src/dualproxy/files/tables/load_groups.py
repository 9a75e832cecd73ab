"""Loads that are given by load, or as the totals of areas or zones."""

import copy
import re
from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.containers.origin import Origin
from dualproxy.files.tables.doubts import check_scale
from dualproxy.files.tables.elements import Elements, older_proxy_hint
from dualproxy.files.tables.headers import Header, Heading, heading_of
from dualproxy.files.tables.holders import Buses, Holders
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.demand import DemandParts
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

LoadsBy = Literal["bus", "load", "area", "zone"]
# Loads of both signs may cancel. A total below this share of their sizes cannot be scaled.
_CANCELLED = 1e-6


def holders_by(network: Network, noun: str) -> Holders:
    if noun not in get_args(LoadsBy):
        raise InputError(f"loads_by must be bus, load, area or zone, not {noun!r}")
    return Buses(network) if noun == "bus" else LoadGroups(network, noun)


class LoadGroups(Holders):
    """Each number stands for some of the parts of the demand, which share its value."""

    def __init__(self, network: Network, noun: str) -> None:
        self._parts = parts = DemandParts(network)
        numbers, number_of = _loads(network) if noun == "load" else _regions(network, noun)
        super().__init__(network, Elements(noun, np.array(numbers), np.zeros(0, np.int64)))
        keys = (parts.index if noun == "load" else parts.bus_id).tolist()
        group = self.elements.locate(np.array([number_of.get(key, -np.inf) for key in keys]))
        self._members = np.flatnonzero(parts.is_load & (group >= 0))
        self._group, self._nominal = group[self._members], parts.nominal[:, self._members]
        if noun == "load":
            self._shares = np.tile(parts.factor[self._members], (2, 1))
        else:
            active, reactive = map(self._shares_of, self._nominal)
            self._shares = np.array([active, np.where(np.isnan(reactive), active, reactive)])

    def header(self, header: Header) -> Header:
        noun, header = self.elements.noun, copy.deepcopy(header)
        own_column = re.compile(rf"{noun}(i|id|idx|index|no|nr|num|number)?|id")

        def respelt(heading: Heading) -> Heading:
            if heading.role == "bus":
                return heading_of("note")
            if heading.number is None:
                is_own = own_column.fullmatch(heading.key) and not heading.unit
                return heading_of("bus") if is_own and has_values else heading
            return heading._replace(word=heading.word.replace(noun, ""))

        has_values = any(one.role == "pd" for one in header.headings)
        headings = enumerate(header.headings)
        if by_bus := [at for at, one in headings if one.quantity and one.owner == "buses"]:
            cause = f"column {header.quoted(by_bus)} is of a bus, but the loads are by {noun}"
            raise InputError(f"{header.label}: {cause}")
        header.headings = list(map(respelt, header.headings))
        return header

    def instances(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> Instances:
        given = np.stack([values["pd"], values.get("qd", np.nan * values["pd"])], axis=1)
        self._check(origin, names, places, given)
        pd, qd = (given[:, :, self._group] * self._shares).transpose(1, 0, 2)
        (nominal_pd, nominal_qd), has_pd = self._nominal, ~np.isnan(pd)
        check_scale(origin, nominal_pd, names, places, np.where(has_pd, abs(pd), 0), has_pd)
        if (has_pd & np.isnan(qd)).any():
            origin.warn("power factor", "where no qd is given, each load keeps its power factor")
        pd = np.where(has_pd, pd, nominal_pd)
        ratio = np.divide(pd, nominal_pd, out=np.ones_like(pd), where=nominal_pd != 0)
        demand = np.tile(self._parts.nominal, (len(names), 1, 1))
        demand[:, 0, self._members] = pd
        demand[:, 1, self._members] = np.where(np.isnan(qd), nominal_qd * ratio, qd)
        return self._parts.instances(names, demand)

    def _totals(self, values: Floats) -> Floats:
        return np.bincount(self._group, values, len(self.elements)).astype(np.float64)

    def _shares_of(self, nominal: Floats) -> Floats:
        """NaN in a group that has no total to scale."""
        totals = self._totals(nominal)
        totals[np.abs(totals) <= _CANCELLED * self._totals(np.abs(nominal))] = np.nan
        return nominal / totals[self._group]

    def _check(self, origin: Origin, names: NDArray[Any], places: Integers, given: Floats) -> None:
        noun, numbers = self.elements.noun, self.elements.numbers
        can_take = np.array([self._totals(1.0 * ~np.isnan(share)) > 0 for share in self._shares])
        lost = np.where(can_take, 0, np.nan_to_num(given))
        for row, _, at in np.argwhere(lost)[:1]:
            if noun != "load":
                cause = f"{noun} {numbers[at]} has no nominal load by which to share out"
                raise origin.error(f"{cause} that of instance {names[row]}", places[row])
            idle = listed(numbers[lost.any(axis=(0, 1))].tolist())
            origin.warn(
                "unserved",
                f"not read: up to {abs(lost[:, 0]).sum(axis=1).max():g} MW of load {idle}, which "
                "the case switches off, cuts off or makes controllable",
            )
        nominal = self._totals(self._nominal[0])
        if (is_left_out := np.isnan(given[:, 0]).all(axis=0) & (nominal != 0)).any():
            cause = f"no pd for {noun} {listed(numbers[is_left_out].tolist())}"
            origin.warn("nominal", f"{cause}; the nominal {nominal[is_left_out].sum():g} MW stay")
        if noun == "load" and self.network.labels.net is None:
            cause = "the case's loads are counted from 1 through its buses that have any"
            origin.warn("load numbers", f"{cause}: bus {listed(self.network.labels.load_buses, 4)}")


def _loads(network: Network) -> tuple[list[int], dict[int, int]]:
    """The loads' numbers, and the one that belongs to each index of the parts."""
    if net := network.labels.net:
        number_of = {index: index for index in net.names["load"]}
    else:
        number_of = {bus: number for number, bus in enumerate(network.labels.load_buses, 1)}
    if not number_of:
        raise InputError(f"the case numbers no loads{older_proxy_hint(network)}; give them by bus")
    return list(number_of.values()), number_of


def _regions(network: Network, noun: str) -> tuple[list[int], dict[int, int]]:
    """The areas' or zones' numbers, and that of each bus."""
    number_of = network.labels.areas if noun == "area" else network.labels.zones
    if not number_of:
        raise InputError(f"the case's buses have no numbered {noun}s{older_proxy_hint(network)}")
    return sorted(set(number_of.values())), number_of
