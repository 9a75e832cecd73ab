"""Loads and limits in a pandapower net's own terms: values for the cells of its tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.cases.pandapower_export import as_limit
from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import Chunk
from dualproxy.files.tables.doubts import check_scale
from dualproxy.files.tables.elements import Elements, net_of
from dualproxy.files.tables.holders import Holders
from dualproxy.files.tables.names import distinct
from dualproxy.files.wording import listed
from dualproxy.grid.arrays import Floats, Integers
from dualproxy.grid.demand import DEMAND_TABLES, DemandParts
from dualproxy.grid.instances import Instances
from dualproxy.grid.labels import TAKE_POWER, Element
from dualproxy.grid.network import Network

# The net's columns, by the names that `Header` knows them by.
COLUMNS = {"pd": "p_mw", "qd": "q_mvar", "min_p_mw": "min_p_mw", "max_p_mw": "max_p_mw"}
_TABLES = ("load", "sgen", "storage", "gen", "ext_grid")
_LIMITS = ("min_p_mw", "max_p_mw")


class _Rows(Elements):
    """The rows of all of _TABLES. One number holds both a row's table and its index."""

    def __init__(self, rows: list[Element]) -> None:
        numbers = [number_of(table, index) for table, index in rows]
        super().__init__("element", np.array(numbers), np.zeros(0, np.int64))

    def name(self, number: float) -> str:
        index, table = divmod(number, len(_TABLES))
        return f"net.{_TABLES[int(table)]} {index:.15g}"

    def lacking(self, number: float) -> str:
        return f"the case has no {self.name(number)}"


class Profiles(Holders):
    """A value means what it would in the net's own cell. What is not given keeps the net's."""

    def __init__(self, network: Network, label: str) -> None:
        net = net_of(network, label)
        self._rows = rows = [(table, index) for table in _TABLES for index in net.names[table]]
        super().__init__(network, _Rows(rows))
        self._parts = parts = DemandParts(network)
        fixed = zip(np.take(DEMAND_TABLES, network.demand_table), parts.index, strict=True)

        def positions(elements: Any) -> Integers:
            position_of = {element: position for position, element in enumerate(elements)}
            return np.array([position_of.get(row, -1) for row in rows])

        self._part = positions(fixed)
        self._generator = positions(net.generators[row] for row in network.gen_row.tolist())
        self._is_fixed_gen = positions(("gen", index) for index in net.fixed_gens) >= 0
        self._is_fixed = (self._part >= 0) | self._is_fixed_gen
        self._takes = np.array([table in TAKE_POWER for table, _ in rows])
        self._is_load = np.array([table == "load" for table, _ in rows]) & (self._part >= 0)
        unlimited = -np.inf, np.inf
        self._sgen_limits = np.array(
            [net.sgen_limits.get(at, unlimited) if of == "sgen" else unlimited for of, at in rows]
        )

    def numbers(self, origin: Origin, chunk: Chunk, quantities: list[str]) -> Floats:
        (codes, words), (index, *values) = distinct(origin, chunk.labels[-1]), chunk.numbers
        for place in chunk.places[~(np.abs(index) < 2**48) | (index != np.round(index))]:
            raise origin.error("id must be an index of the net, which is a whole number", place)
        for place in chunk.places[np.isnan(values).all(axis=0)]:
            raise origin.error("the row has no value", place)
        numbers = np.empty(len(index))
        for code, word in enumerate(words):
            here = codes == code
            table = table_named(origin, word, chunk.places[here][0])
            numbers[here] = number_of(table, index[here])
        return numbers

    def instances(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> Instances:
        self._check(origin, names, places, values)
        demand, is_part = np.tile(self._parts.nominal, (len(names), 1, 1)), self._part >= 0
        at = self._part[is_part]
        for side, quantity in enumerate(("pd", "qd")):
            if quantity in values:
                given = values[quantity][:, is_part] * self._parts.factor[at]
                demand[:, side, at] = np.where(np.isnan(given), demand[:, side, at], given)
        if "pd" in values:
            at, has_pd = self._part[self._is_load], ~np.isnan(values["pd"][:, self._is_load])
            sizes = np.abs(demand[:, 0, at]) * has_pd
            check_scale(origin, self._parts.nominal[0, at], names, places, sizes, has_pd)
        instances = self._parts.instances(names, demand)
        if values.keys() & _LIMITS or ("pd" in values and self._is_fixed_gen.any()):
            return replace(instances, changes=self._limits(origin, names, places, values))
        return instances

    def _limits(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> dict[str, Floats]:
        """A gen that is not controllable is held at its p_mw."""
        network, chosen = self.network, np.flatnonzero(self._generator >= 0)
        at, nothing = self._generator[chosen], np.full((len(names), len(chosen)), np.nan)
        held, low, high = (
            values[name][:, chosen] if name in values else nothing for name in ("pd", *_LIMITS)
        )
        low, high = (np.where(self._is_fixed_gen[chosen], held, as_limit(x)) for x in (low, high))
        low, high = np.where(self._takes[chosen], [-high, -low], [low, high]) / network.base_mva
        pmin, pmax = (np.tile(usual, (len(names), 1)) for usual in (network.pmin, network.pmax))
        pmin[:, at] = low = np.where(np.isnan(low), network.pmin[at], low)
        pmax[:, at] = high = np.where(np.isnan(high), network.pmax[at], high)
        for row, column in np.argwhere((low > high) | np.isposinf(low) | np.isneginf(high))[:1]:
            limits = np.array([low[row, column], high[row, column]]) * network.base_mva
            least, most = 0 - limits[::-1] if self._takes[chosen[column]] else limits
            raise origin.error(
                f"in instance {names[row]}, no output of {self._named(chosen[[column]])} lies "
                f"between min_p_mw {least:.10g} and max_p_mw {most:.10g}",
                places[row],
            )
        return {"pmax": pmax, "pmin": pmin}

    def _check(
        self, origin: Origin, names: NDArray[Any], places: Integers, values: Mapping[str, Floats]
    ) -> None:
        is_dispatched = (self._generator >= 0) & ~self._is_fixed_gen
        for quantity, given in values.items():
            column, is_given = COLUMNS[quantity], ~np.isnan(given).all(axis=0)
            if quantity in _LIMITS:
                unread = {"only what is controllable has limits": self._is_fixed}
            else:
                for row, at in np.argwhere(np.isinf(given))[:1]:
                    cause = f"{column} of {self._named([at])} is not finite"
                    raise origin.error(f"in instance {names[row]}, {cause}", places[row])
                why = "the OPF chooses it" + "; to limit it, give max_p_mw" * (quantity == "pd")
                unread = {why: is_dispatched | (self._is_fixed_gen & (quantity == "qd"))}
            unread["it is out of service or cut off"] = ~(self._is_fixed | is_dispatched)
            for why, applies in unread.items():
                if len(rows := np.flatnonzero(applies & is_given)):
                    size = np.nansum(np.abs(given[:, rows]), axis=1).max()
                    cause = f"{column} of {self._named(rows)}, up to {size:g} in all, is not read"
                    origin.warn(column + why, f"{cause}, as by runopp: {why}")
        if "pd" in values:
            self._warn_of_powers(origin, values["pd"], values.get("qd"))

    def _warn_of_powers(self, origin: Origin, pd: Floats, qd: Floats | None) -> None:
        lacks_qd = (~np.isnan(pd) & (True if qd is None else np.isnan(qd))).any(axis=0)
        loads = np.flatnonzero(lacks_qd & self._is_load)
        if len(loads := loads[self._parts.nominal[1, self._part[loads]] != 0]):
            origin.warn("q_mvar", f"no q_mvar for {self._named(loads)}; each keeps the net's")
        excess = np.nan_to_num(np.abs(pd - pd.clip(*self._sgen_limits.T))).max(axis=0)
        if len(outside := np.flatnonzero(excess)):
            origin.warn(
                "outside",
                f"p_mw of the fixed {self._named(outside)} is up to {excess.max():g} MW outside "
                "its limits. It is read as given, but pandapower clips it from version 3.4 on",
            )

    def _named(self, positions: Any) -> str:
        indices: dict[str, list[int]] = {}
        for table, index in (self._rows[position] for position in positions):
            indices.setdefault(table, []).append(index)
        return " and ".join(f"net.{table} {listed(rows)}" for table, rows in indices.items())


def number_of(table: str, index: Any) -> Any:
    """By which `Profiles.elements` knows these rows."""
    return index * len(_TABLES) + _TABLES.index(table)


def table_named(origin: Origin, word: object, place: int | None = None) -> str:
    if (table := str(word).strip().lower().removeprefix("net.")) not in _TABLES:
        tables = ", ".join(f"net.{name}" for name in _TABLES)
        raise origin.error(f"element must be one of {tables}, not `{str(word)[:40]}`", place)
    return table
