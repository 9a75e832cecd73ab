"""PGLearn's case.json: the grid that its instances were solved on."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.matrices import (
    REFERENCE,
    CaseMatrices,
    end_shunts,
    numbered_case,
    sum_at_buses,
)
from dualproxy.grid.arrays import Floats, Integers

_MISFIT = 1e-12  # of the series admittance


class PGLearnCase(NamedTuple):
    matrices: CaseMatrices
    load_bus: Integers
    statuses: dict[str, Floats]  # of `branch` and `gen`, for instances that state none
    ac_formulation: str  # the name under which the AC solutions are stored


def is_pglearn(document: Mapping[str, Any]) -> bool:
    data = document.get("data", document)
    return isinstance(data, Mapping) and "bus_loads" in data


def pglearn_case(source: str, document: Any) -> PGLearnCase:
    if not (isinstance(document, Mapping) and is_pglearn(document)):
        raise InputError("not the case.json of a PGLearn dataset")
    data = document.get("data", document)

    def column(key: str, if_null: float = np.nan) -> Floats:
        """Julia writes an infinite limit as null."""
        return np.array([if_null if value is None else value for value in data[key]], np.float64)

    base, buses = float(data["base_mva"]), len(data["vmin"])
    load_bus = _buses_of(data, "bus_loads", len(data["pd"]))
    bus = {
        "BUS_TYPE": np.where(np.isin(np.arange(buses) + 1, data["ref_bus"]), REFERENCE, 1),
        **{key.upper(): sum_at_buses(column(key) * base, load_bus, buses) for key in ("pd", "qd")},
        **{key.upper(): column(key) for key in ("gs", "bs", "vmin", "vmax")},
    }
    gen = {
        "GEN_BUS": _buses_of(data, "bus_gens", len(data["pgmin"])) + 1,
        "PMIN": column("pgmin", -np.inf),
        "PMAX": column("pgmax", np.inf),
        "QMIN": column("qgmin", -np.inf),
        "QMAX": column("qgmax", np.inf),
    }
    ff, ft, tf, tt = (column(f"g{k}") + 1j * column(f"b{k}") for k in ("ff", "ft", "tf", "tt"))
    series = np.hypot(column("g"), column("b")) if "g" in data else abs(ft)
    branch = {
        "F_BUS": column("bus_fr"),
        "T_BUS": column("bus_to"),
        **_branch_model(ff, ft, tf, tt, series),
        "RATE_A": column("smax", np.inf),
        "ANGMIN": column("dvamin", -np.inf),
        "ANGMAX": column("dvamax", np.inf),
    }
    if quadratic := np.count_nonzero(data.get("c2", ())):
        warnings.warn(
            f"{source}: the quadratic costs of {quadratic} of {len(data['c1'])} generators are "
            "left out, as in PGLearn's own objective",
            InputWarning,
            stacklevel=2,
        )
    cost = {"c2": np.zeros(len(data["c1"])), "c1": column("c1"), "c0": column("c0")}
    case = numbered_case(source, base, True, bus=bus, gen=gen, branch=branch, gencost=cost)
    statuses = {
        rows.name: column(key) if (key := f"{rows.name}_status") in data else np.ones(len(rows))
        for rows in (case.branch, case.gen)
    }
    return PGLearnCase(case, load_bus, statuses, _ac_formulation(document))


def _buses_of(data: Mapping[str, Any], key: str, count: int) -> Integers:
    """Each element's bus, from the lists of what stands at each bus."""
    pairs = sorted((number, bus) for bus, numbers in enumerate(data[key]) for number in numbers)
    if [number for number, _ in pairs] != list(range(1, count + 1)):
        raise InputError(f"{key} must list each of 1 to {count} once")
    return np.array([bus for _, bus in pairs], dtype=np.int64)


def _branch_model(ff: Any, ft: Any, tf: Any, tt: Any, series_size: Any) -> dict[str, Any]:
    """The impedance, shunts, tap and shift that give these admittances."""
    with np.errstate(all="ignore"):
        shift = np.where(ft == tf, 0.0, np.angle(ft / tf) / 2)

        def parts(tap: Floats) -> tuple[Any, Any, Any]:
            series = -tf * (tap * np.exp(1j * shift))
            return series, ff * tap**2 - series, tt - series

        # With equal charging at both ends and no conductance, the two ends show the tap.
        tap = np.where(tt == ff, 1.0, np.sqrt(np.abs(tt) / np.abs(ff)))
        series, at_from, at_to = parts(tap)
        is_plain = np.maximum(abs(at_from - at_to), abs(at_to.real)) <= _MISFIT * abs(series)
        tap = np.where(is_plain, tap, series_size / abs(ft))
        series, at_from, at_to = parts(tap)
        at_from, at_to = (np.where(is_plain, 1j * at_to.imag, end) for end in (at_from, at_to))
        misfit, impedance = abs(ft * tap * np.exp(-1j * shift) + series), 1 / series
    for branch in np.flatnonzero(~(misfit <= _MISFIT * abs(series))):
        raise InputError(
            f"branch {branch + 1}: its admittances are not those of an impedance with shunts, "
            "a tap and a phase shift"
        )
    shunts = end_shunts(at_from.real + 0.0, at_from.imag, at_to.real + 0.0, at_to.imag)
    return {"BR_R": impedance.real, "BR_X": impedance.imag, "TAP": tap, "SHIFT": shift, **shunts}


def _ac_formulation(document: Mapping[str, Any]) -> str:
    formulations = (document.get("config") or {}).get("OPF", {})
    names = [name for name, settings in formulations.items() if settings.get("type") == "ACOPF"]
    return names[0] if names and "ACOPF" not in names else "ACOPF"
