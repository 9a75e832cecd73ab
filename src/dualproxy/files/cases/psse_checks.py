"""What a RAW file may hold that we refuse, and what we hold fixed or leave out."""

import numpy as np

from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.matrices import ISOLATED, Matrix
from dualproxy.files.cases.psse_records import RawFile, Record
from dualproxy.grid.arrays import Flags

STAR_VOLTAGES = 0.5, 1.5
_ZERO_IMPEDANCE = 1e-4  # the default of PSS/E's THRSHZ
_WITH_IDS = ("load", "fixed shunt", "generator", "branch", "transformer")
_NOT_MODELLED = {
    "system switching device": "a closed system switching device",
    "two-terminal DC": "a two-terminal DC line in service",
    "VSC DC line": "a VSC DC line in service",
    "FACTS device": "a FACTS device in service",
    "induction machine": "an induction machine in service",
}
_WINDINGS, _PAIRS = (1, 2, 3), ("1-2", "2-3", "3-1")


def check_records(raw: RawFile) -> None:
    """Raises an error at the first thing that is not modelled, or has no clear meaning."""
    bus = raw.table("bus")
    bus.require(bus["I"] > 0, "the number of a bus must be positive")
    _, firsts = np.unique(bus["I"], return_index=True)
    bus.require(np.isin(np.arange(len(bus)), firsts), "the bus number is repeated")
    bus.require(np.isin(bus["IDE"], [1, 2, 3, 4]), "the bus type must be 1, 2, 3 or 4")
    for table in map(raw.table, (*_WITH_IDS, "switched shunt")):
        statuses = np.where(table["K"] != 0, 4, 1)
        is_status = np.isin(table["STAT"], range(5)) & (table["STAT"] <= statuses)
        table.require(is_status, f"this {table.name}'s status has no meaning")
        for end in sorted(table.columns.keys() & {"I", "J", "K"}):
            is_known = np.isin(table[end], bus["I"]) | ((end == "K") & (table[end] == 0))
            table.require(is_known, f"the {table.name}'s bus {end} is not in the bus data")
    for section, what in _NOT_MODELLED.items():
        table = raw.table(section)
        table.require(table["STAT"] == 0, f"{what} is not modelled")

    load = _in_service(raw, "load")
    for kind, fields in {"current": ("IP", "IQ"), "admittance": ("YP", "YQ")}.items():
        cause = f"a load of constant {kind} ({', '.join(fields)}) is not modelled"
        load.require(~_has(load, *fields), cause)
    load.require(
        ~(_has(load, "DGENP", "DGENQ") & _has(load, "DGENF")),
        "a load's distributed generation (DGENP, DGENQ) is not modelled",
    )
    gen = _in_service(raw, "generator")
    gen.require(
        np.isin(gen["WMOD"], [0, 1]),
        "a machine whose reactive limits follow from its output (WMOD above 1) is not modelled",
    )
    _check_transformers(_in_service(raw, "transformer"), bus, raw.base_mva)


def _check_transformers(table: Matrix, bus: Matrix, base_mva: float) -> None:
    for code, values in {"CW": [1, 2, 3], "CZ": [1, 2, 3], "CM": [1, 2]}.items():
        table.require(np.isin(table[code], values), f"{code} must be from 1 to {values[-1]}")
    has_three = table["K"] != 0
    for k, end in zip(_WINDINGS, "IJK", strict=True):
        own = table.rows(has_three) if k == 3 else table
        own.require(own[f"TAB{k}"] == 0, f"an impedance correction table (TAB{k}) is not modelled")
        own.require(~(own.unchecked(f"WINDV{k}") <= 0), f"WINDV{k} must be positive")
        own.require(own[f"NOMV{k}"] >= 0, f"NOMV{k} must not be negative")
        uses_nominal = (own["CW"] == 3) | ((k == 1) & (own["CM"] == 2) & _has(own, "MAG1", "MAG2"))
        needs_base = (own["CW"] == 2) | (uses_nominal & _has(own, f"NOMV{k}"))
        has_base = bus["BASKV"][positions(bus["I"], own[end])] > 0
        own.require(has_base | ~needs_base, f"winding {k} is in kV, but its bus has no BASKV")
    for pair in _PAIRS:
        own = table if pair == "1-2" else table.rows(has_three)
        base = np.nan_to_num(own.unchecked(f"SBASE{pair}"), nan=base_mva)
        is_used = (own["CZ"] != 1) | ((pair == "1-2") & (own["CM"] == 2))
        own.require((base > 0) | ~is_used, f"SBASE{pair} must be positive")
        own.require(
            (own["CZ"] != 3) | (own[f"R{pair}"] <= 1e6 * base * abs(own[f"X{pair}"])),
            f"with CZ = 3, the load loss R{pair} is more than the impedance X{pair} allows",
        )
        if pair == "1-2":
            own.require(
                (own["CM"] != 2) | (own["MAG1"] <= 1e6 * base * own["MAG2"]),
                "with CM = 2, the no-load loss MAG1 is more than the exciting current MAG2 allows",
            )


def warn_of_changes(raw: RawFile) -> None:
    """One warning for each way in which the grid as read is not all that the file states."""
    bus, area = raw.table("bus"), raw.table("area")
    for section in _WITH_IDS:
        raw.table(section).warn(
            _is_repeated(raw.records[section]),
            f"a {section} has the buses and the ID of an earlier one, and both are kept",
        )
    bus.warn(
        np.isnan(bus.unchecked("NVHI") + bus.unchecked("NVLO")) & (bus["IDE"] != ISOLATED),
        "a bus that states no voltage limits is held within 0.9 to 1.1 pu",
    )
    gen = _in_service(raw, "generator")
    gen.warn(
        is_at_load_bus := np.isin(gen["I"], bus["I"][bus["IDE"] == 1]),
        "a generator in service at a load bus, of type 1, is dispatched like any other; "
        f"such generators have {gen['PT'][is_at_load_bus].sum():g} MW",
    )
    gen.warn(_has(gen, "RT", "XT"), "a generator's own step-up transformer (RT, XT) is left out")
    branch = _in_service(raw, "branch")
    branch.warn(
        (branch["R"] == 0) & (abs(branch["X"]) <= _ZERO_IMPEDANCE) & _has(branch, "X"),
        "a line that PSS/E by default takes as having no impedance keeps its reactance",
    )
    transformer = _in_service(raw, "transformer")
    transformer.warn(
        np.any([transformer[f"COD{k}"] > 0 for k in _WINDINGS], axis=0),
        "a transformer with automatic control is held at its stored ratio and angle",
    )
    transformer.warn(
        _has(transformer, "K"),
        "the star point of a transformer with three windings is held within "
        f"{STAR_VOLTAGES[0]} to {STAR_VOLTAGES[1]} pu",
    )
    transformer.warn(
        _has(transformer, "K") & _has(transformer, "MAG1", "MAG2"),
        "the magnetising admittance of a transformer with three windings is put at its first "
        "bus; some programs put it at the star point",
    )
    shunt = _in_service(raw, "switched shunt")
    shunt.warn(
        is_switched := _has(shunt, "MODSW"),
        f"a switched shunt is held at its BINIT, {shunt['BINIT'][is_switched].sum():g} MVAr in all",
    )
    area.warn(
        _has(area, "ISW", "PDES"),
        f"an area's scheduled interchange is not held; the largest is "
        f"{abs(area['PDES']).max(initial=0):g} MW",
    )


def _is_repeated(records: list[Record]) -> list[bool]:
    firsts: dict[tuple[str, frozenset[float]], int] = {}
    keys = ((r.texts["ID"], frozenset(r.numbers.get(end, 0) for end in "IJK")) for r in records)
    return [firsts.setdefault(key, row) != row for row, key in enumerate(keys)]


def _in_service(raw: RawFile, section: str) -> Matrix:
    table = raw.table(section)
    return table.rows(table["STAT"] != 0)


def _has(table: Matrix, *fields: str) -> Flags:
    """Whether any of them is not 0."""
    return np.logical_or.reduce([table[name] != 0 for name in fields])
