"""gridfm-datakit's folders. Each scenario repeats the whole grid, in MW, MVAr and degrees."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.cases import converter
from dualproxy.files.cases.angles import unfolded
from dualproxy.files.cases.matrices import REFERENCE, numbered_case
from dualproxy.files.datasets.dataset import Dataset, InstancesAndSolutions, as_names, batch_size
from dualproxy.files.datasets.gridfm_tables import Block, LongTable
from dualproxy.files.datasets.gridfm_units import SolvedScenario, Units, units_of
from dualproxy.grid.arrays import Flags
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network

# Each column, with the name that it has in a case.
_GRID_COLUMNS = {
    "bus": "bus:BUS_I Pd:PD Qd:QD GS:GS BS:BS min_vm_pu:VMIN max_vm_pu:VMAX REF:REF",
    "gen": "idx:idx bus:GEN_BUS in_service:GEN_STATUS min_p_mw:PMIN max_p_mw:PMAX min_q_mvar:QMIN"
    " max_q_mvar:QMAX cp0_eur:c0 cp1_eur_per_mw:c1 cp2_eur_per_mw2:c2",
    "branch": "idx:idx from_bus:F_BUS to_bus:T_BUS br_status:BR_STATUS r:BR_R x:BR_X b:BR_B"
    " tap:TAP shift:SHIFT ang_min:ANGMIN ang_max:ANGMAX rate_a:RATE_A",
}
_SOLUTION_COLUMNS = {"bus": "Vm:VM Va:VA", "gen": "p_mw:PG q_mvar:QG", "branch": "pf:PF qf:QF"}
_STATUS = {"gen": "in_service", "branch": "br_status"}
_BUS_NUMBERS = ("BUS_I", "GEN_BUS", "F_BUS", "T_BUS")
_SCENARIOS_FOR_UNITS = 20


class _Scenarios(NamedTuple):
    """In float64, under the names of a case, and with buses numbered from 1."""

    bus: Block
    gen: Block
    branch: Block
    roundoff: float  # of the type that they were stored in

    def keeping(self, generators: Flags, branches: Flags) -> "_Scenarios":
        gen = {name: values[:, generators] for name, values in self.gen.items()}
        branch = {name: values[:, branches] for name, values in self.branch.items()}
        return self._replace(gen=gen, branch=branch)


class GridFM(Dataset):
    def __init__(self, path: Path, files: list[Path]) -> None:
        """`files` holds the table of buses; the others stand beside it."""
        super().__init__(path)
        self._folder = files[0].parent

    def _read_network(self) -> Network:
        return self._first_network(self._first, self._units)

    def _read(self, with_dispatches: bool) -> Iterator[InstancesAndSolutions]:
        network, first = self.network, self._first.gen | self._first.branch
        for scenarios in self._scenarios(batch_size(network), with_dispatches):
            bus, gen, branch, _ = scenarios = scenarios.keeping(*self._ever_in_service)
            names = scenario_names(bus["scenario"][:, 0])
            for name in _BUS_NUMBERS[1:]:
                for moved in names[((gen | branch)[name] != first[name]).any(axis=1)]:
                    raise InputError(f"{moved} connects its elements to other buses than the first")
            base = network.base_mva
            changes: dict[str, Any] = {
                **converter.bus_arrays(bus, self._units.shunt_base),
                **converter.generator_arrays(gen, base),
                **converter.branch_arrays(branch, base),
                "cost_quadratic": gen["c2"] * base * base,
                "cost_slope": gen["c1"][..., None] * base,
                "cost_intercept": gen["c0"][..., None],
                "gen_out": gen["GEN_STATUS"] == 0,
                "branch_out": branch["BR_STATUS"] == 0,
            }
            instances = Instances(names, changes.pop("pd"), changes.pop("qd"), changes)
            if with_dispatches:
                bus["VA"] = unfolded(network, instances, bus["VA"])
            yield instances, _dispatches(scenarios) if with_dispatches else None

    @cached_property
    def _tables(self) -> dict[str, LongTable]:
        keys = {"bus": "bus", "gen": "idx", "branch": "idx"}
        return {name: LongTable(self._folder / f"{name}_data.parquet", keys[name]) for name in keys}

    def _scenarios(self, size: int, with_solutions: bool) -> Iterator[_Scenarios]:
        names, streams = [], []
        for kind, table in self._tables.items():
            pairs = f"{_GRID_COLUMNS[kind]} {_SOLUTION_COLUMNS[kind] if with_solutions else ''}"
            names.append(dict(pair.split(":") for pair in pairs.split()))
            streams.append(table.blocks(list(names[-1]), size))
        for blocks in zip_longest(*streams):
            if len({block and tuple(block["scenario"][:, 0]) for block in blocks}) > 1:
                raise InputError("the tables of buses, generators and branches differ in scenarios")
            for block, column in zip(blocks[1:], _STATUS.values(), strict=True):
                if not np.isin(block[column], [0, 1]).all():
                    raise InputError(f"{column} must be 0 or 1")
            is_single = any(v.dtype == np.float32 for block in blocks for v in block.values())
            bus, gen, branch = map(_as_in_a_case, blocks, names)
            yield _Scenarios(bus, gen, branch, 2.0**-24 if is_single else 2.0**-53)

    @cached_property
    def _first(self) -> _Scenarios:
        return next(self._scenarios(1, with_solutions=False)).keeping(*self._ever_in_service)

    @cached_property
    def _ever_in_service(self) -> list[Flags]:
        """Of generators, and of branches. What is off in every scenario is no part of the grid."""
        flags = []
        for name, column in _STATUS.items():
            table = self._tables[name]
            seen = np.zeros(len(table.keys), dtype=bool)
            for block in table.blocks([column], 100):
                seen |= (block[column] != 0).any(axis=0)
                if seen.all():
                    break
            flags.append(seen)
        return flags

    @cached_property
    def _units(self) -> Units:
        def solved(scenario: _Scenarios) -> SolvedScenario:
            own = scenario.keeping(
                scenario.gen["GEN_STATUS"][0] != 0, scenario.branch["BR_STATUS"][0] != 0
            )
            flows = own.branch["PF"][0] + 1j * own.branch["QF"][0]
            return SolvedScenario(
                self._first_network(own, Units()), _dispatches(own), flows, own.roundoff
            )

        scenarios = islice(self._scenarios(1, with_solutions=True), _SCENARIOS_FOR_UNITS)
        return units_of(str(self.path), map(solved, scenarios))

    def _first_network(self, scenarios: _Scenarios, units: Units) -> Network:
        """With all of their elements in service."""
        bus, gen, branch = ({name: block[name][0] for name in block} for block in scenarios[:3])
        bus["BUS_TYPE"] = np.where(bus["REF"] == 1, REFERENCE, 1)
        del gen["GEN_STATUS"], branch["BR_STATUS"]
        case = numbered_case(
            str(self.path), units.base_mva, False, bus=bus, gen=gen, branch=branch, gencost=gen
        )
        generators, branches = (rows["idx"].astype(np.int64) + 1 for rows in (gen, branch))
        return converter.network_of(
            replace(
                case,
                bus=replace(case.bus, is_per_unit=not units.shunts_in_mw),
                gen=replace(case.gen, numbers=generators),
                gencost=replace(case.gencost, numbers=generators),
                branch=replace(case.branch, numbers=branches),
            )
        )


def scenario_names(numbers: NDArray[Any]) -> NDArray[Any]:
    return as_names(f"scenario_{number:.0f}" for number in numbers)


def _as_in_a_case(block: Block, names: dict[str, str]) -> Block:
    columns = {
        names.get(name, name): np.array(block[name], np.float64, order="C") for name in block
    }
    return columns | {name: columns[name] + 1 for name in columns.keys() & _BUS_NUMBERS}


def _dispatches(scenarios: _Scenarios) -> Dispatches:
    bus, gen, *_ = scenarios
    is_off = gen["GEN_STATUS"] == 0
    pg, qg = (np.where(is_off & np.isnan(gen[name]), 0, gen[name]) for name in ("PG", "QG"))
    pg[np.isnan(np.hstack([pg, qg, bus["VM"], bus["VA"]])).any(axis=1)] = np.nan
    return Dispatches(pg, bus["VM"], qg, bus["VA"])
