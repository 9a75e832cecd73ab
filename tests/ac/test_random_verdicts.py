"""True operating points on random grids with very short branches, and spoilt ones.

The equations are written out here, in extended precision, and share no code with the package.
"""

from dataclasses import replace

import numpy as np
import pytest
from ac_helpers import nominal, printed

import dualproxy
from dualproxy.ac.verdicts import judge
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network

BASE = 100.0
ROOM = 1e-7  # between the true point and each of its tight limits


def currents(grid, voltage):
    """Into each branch, at its from end and at its to end."""
    ratio = grid["tap"] * np.exp(1j * grid["shift"])
    inner, far = voltage[grid["from_bus"]] / ratio, voltage[grid["to_bus"]]
    series = (inner - far) / (grid["r"] + 1j * grid["x"])
    at_from, at_to = (grid["end_gs"] + 1j * (grid["end_bs"] + grid["charging"][:, None] / 2)).T
    return np.array([(series + at_from * inner) / np.conj(ratio), at_to * far - series])


def random_grid(random):
    """A tree whose short branches carry ordinary flows, and three ordinary branches across it."""
    buses, uniform = random.integers(6, 12), random.uniform
    ends = [(random.integers(bus), bus) for bus in range(1, buses)]
    ends += [random.choice(buses, 2, replace=False) for _ in range(3)]
    count = len(ends)
    is_short = (random.random(count) < 0.5) & (np.arange(count) < buses - 1)
    is_short[0] = True
    x = np.where(is_short, 10 ** uniform(-7, -4, count), uniform(0.03, 0.2, count))
    grid = {
        **dict(zip(("from_bus", "to_bus"), np.transpose(ends), strict=True)),
        **{
            "x": x,
            "r": x * uniform(0, 0.5, count),
            "charging": ~is_short * uniform(0, 0.04, count),
        },
        "tap": np.where(is_short, 1, uniform(0.99, 1.01, count)),
        "shift": ~is_short * uniform(-0.01, 0.01, count),
        "end_gs": uniform(0, 0.02, (count, 2)),
        "end_bs": uniform(-0.02, 0.02, (count, 2)),
        "limits_current": random.random(count) < 0.5,
        **{"gs": uniform(0, 0.02, buses), "bs": uniform(-0.05, 0.05, buses)},
    }
    voltage = np.full(buses, 1.03 * np.exp(0.2j))
    for branch, (parent, bus) in enumerate(ends[: buses - 1]):
        current = random.choice([-1, 1]) * uniform(0.1, 0.3) + 1j * uniform(-0.1, 0.1)
        voltage[bus] = voltage[parent] - (grid["r"][branch] + 1j * x[branch]) * current
    return grid, np.abs(voltage), np.degrees(np.angle(voltage))


def true_point(seed):
    """Generators 1 and 2 stand across a short branch, and generator 4 has a fixed power factor."""
    random = np.random.default_rng(seed)
    grid, vm, va = random_grid(random)
    buses, angles = len(vm), np.radians(va.astype(np.longdouble))
    voltage, ends = vm * np.exp(1j * angles), np.array([grid["from_bus"], grid["to_bus"]])
    current = currents(grid, voltage)
    power = voltage[ends] * np.conj(current)

    gen_bus = np.array([0, 1, buses - 1, random.integers(buses)])
    pg, qg = random.uniform(0.2, 2, 4) * [1, 1, 1, -1], random.uniform(-0.5, 0.5, 4)
    load = -(grid["gs"] - 1j * grid["bs"]) * vm**2 + 0 * voltage
    np.add.at(load, gen_bus, pg + 1j * qg)
    np.add.at(load, ends, -power)

    across, references = angles[ends[0]] - angles[ends[1]], [0, buses - 1][: 1 + seed % 2]
    network = Network(
        **grid,
        **{"base_mva": BASE, "bus_id": np.arange(buses) + 1, "isolated_bus_id": []},
        **{"pd": load.real * BASE, "qd": load.imag * BASE, "vmin": vm - 0.1, "vmax": vm + ROOM},
        **{"gen_bus": gen_bus, "pmin": pg - ROOM, "pmax": pg + ROOM},
        **{"qmin": qg - ROOM, "qmax": qg + ROOM, "tied_gen": [3], "tied_ratio": qg[3:] / pg[3:]},
        cost_quadratic=np.zeros(4),
        cost_slope=np.full((4, 1), 1000),
        cost_intercept=np.zeros((4, 1)),
        rate=np.abs(np.where(grid["limits_current"], current, power)).max(axis=0) + ROOM,
        **{"angle_min": across - ROOM, "angle_max": across + 0.1},
        reference_bus_id=np.add(references, 1),
        reference_angle=angles[references] - 0.5,
    )
    return network, {"pg": pg * BASE, "qg": qg * BASE, "vm": vm, "va": va}


def stored(point):
    """A row for each of: float64, float32, float32 per unit, float32 as text, and only pg so."""

    def rows(name, values):
        single, unit = values.astype(np.float32), {"vm": 1, "va": 180 / np.pi}.get(name, BASE)
        per_unit = (values / unit).astype(np.float32).astype(float) * unit
        printed = [float(str(value)) for value in single]
        return np.array([values, single, per_unit, printed, single if name == "pg" else values])

    return {name: rows(name, values) for name, values in point.items()}


def spoilt(network, point, size):
    """Grids and points that are wrong by `size` per unit, where rounding can hide far more."""

    def moved(values, position, by):
        return values + by * (np.arange(len(values)) == position)

    def grid_with(name, position, by):
        return replace(network, **{name: moved(getattr(network, name), position, by)})

    yield "too little power", network, point | {"pg": moved(point["pg"], 1, -size * BASE)}
    yield "more active load", grid_with("pd", 1, size * BASE), point
    yield "more reactive load", grid_with("qd", 1, size * BASE), point
    yield "a short branch's rating", grid_with("rate", 0, -size), point
    yield "a voltage limit", grid_with("vmax", 1, -size), point
    yield "an angle limit", grid_with("angle_min", network.branches - 1, size), point
    yield "a power factor", grid_with("tied_ratio", 0, size / network.pmax[3]), point
    yield "a shunt at an end", replace(network, end_gs=network.end_gs + size), point
    if len(network.reference_angle) > 1:
        yield "a reference angle", grid_with("reference_angle", 1, size), point


def certified(network, point, names, **options):
    rows = {name: values for name, values in stored(point).items() if name in names}
    loads = tuple(np.tile(load, (len(rows["pg"]), 1)) for load in (network.pd, network.qd))
    return dualproxy.certify(network, rows, loads, relaxation="soc", **options)


FORMS = pytest.mark.parametrize("names", [("pg", "qg", "vm", "va"), ("pg", "vm")], ids=len)


@FORMS
@pytest.mark.parametrize("seed", range(8))
def test_true_points_are_feasible_however_they_are_stored_and_saved(seed, names, tmp_path):
    network, point = true_point(seed)
    result = certified(network, point, names, save_dispatch=tmp_path / "saved.csv")
    assert (result.status == "feasible").all(), result.worst
    again = dualproxy.certify(network, tmp_path / "saved.csv", relaxation="soc")
    assert (again.status == "feasible").all()
    assert again.violation == pytest.approx(result.violation, abs=1e-12)


@pytest.mark.slow
@FORMS
@pytest.mark.parametrize("seed", range(4))
def test_spoilt_points_are_never_feasible(seed, names):
    for fault, network, point in spoilt(*true_point(seed), size=[1e-3, 1e-2][seed // 2 % 2]):
        result = certified(network, point, names)
        assert (result.status != "feasible").all(), fault
        assert (result.violation > 1e-5).all(), fault


def with_many_digits(network, point, names):
    """The verdicts on it, printed with 8 digits or 7 decimals and more, also per unit."""
    forms = [*(f".{digits}g" for digits in range(8, 18)), *(f".{n}f" for n in range(7, 15))]
    units = {"pg": BASE, "qg": BASE, "vm": 1, "va": 180 / np.pi}
    rows = {
        name: np.array([printed(point[name] / by, f) * by for by in (1, unit) for f in forms])
        for name, unit in units.items()
        if name in names
    }
    return judge(network, nominal(network, 2 * len(forms)), Dispatches(**rows))[1]


@FORMS
@pytest.mark.parametrize("seed", range(4))
def test_true_points_are_feasible_with_any_more_digits_than_float32_has(seed, names):
    network, point = true_point(seed)
    assert with_many_digits(network, point, names).feasible.all()


@pytest.mark.parametrize("seed", range(2))
def test_printed_digits_excuse_no_spoilt_point(seed):
    for fault, network, point in spoilt(*true_point(seed), size=1e-3):
        assert not with_many_digits(network, point, point).feasible.any(), fault
