"""Writes small datasets in the formats of PGLearn, OPFData and gridfm-datakit.

Each function takes a network with one cost line for each generator, `Instances` of it, and whole
operating points as `Dispatches`, with NaN in `pg` where there is none. It returns the path.
Buses are numbered anew from 1 when the dataset is read, as in the real ones.
"""

import gzip
import io
import json
import tarfile

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from dualproxy.grid.admittances import branch_admittances
from dualproxy.grid.instances import OUTAGES, Instances, changed_network

ENDS = ("ff", "ft", "tf", "tt")


def write_pglearn(folder, network, splits, form="h5.gz", dtype=np.float32):
    """`splits` maps each name to its instances and dispatches. `form` is h5, h5.gz or parquet.

    Only outages can change, and quadratic costs are stored but are no part of the objective.
    """
    folder.mkdir(parents=True, exist_ok=True)
    loaded = np.flatnonzero(
        (network.pd != 0)
        | (network.qd != 0)
        | np.any([(loads.pd != 0) | (loads.qd != 0) for loads in _each(splits)], axis=(0, 1))
    )[::-1]
    case = json.dumps(_pglearn_case(network, loaded))
    if form != "parquet":
        _write(folder / f"case.json{form.removeprefix('h5')}", case.encode())
    for split, (instances, dispatches) in splits.items():
        groups = _pglearn_arrays(network, Instances.of(instances), dispatches, loaded, dtype)
        if form == "parquet":
            columns = {
                f"{group}/{key}": pa.array(list(values) if values.ndim > 1 else values)
                for group, arrays in groups.items()
                for key, values in arrays.items()
            }
            table = pa.table(columns | {"case/json": [case] * len(instances)})
            pq.write_table(table, folder / f"{split}-00000-of-00001.parquet")
            continue
        for group, arrays in groups.items():
            with h5py.File(content := io.BytesIO(), "w") as file:
                for key, values in arrays.items():
                    is_text = values.dtype.kind == "U"
                    file[key] = values.astype(h5py.string_dtype()) if is_text else values
            _write(folder / split / f"{group}.{form}", content.getvalue())
    return folder


def write_opfdata(path, network, instances, dispatches):
    """A folder, or an archive if the name ends in .tar.gz. Lines come before transformers."""
    instances = Instances.of(instances)
    files = {
        f"group_0/example_{row}.json": json.dumps(
            _opfdata_example(network, instances, dispatches, row)
        ).encode()
        for row in range(len(instances))
    }
    if not path.name.endswith(".tar.gz"):
        for name, content in files.items():
            _write(path / name, content)
        return path
    with tarfile.open(path, "w:gz") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(f"gridopt-dataset-tmp/dataset_release_1/case/{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return path


def write_gridfm(folder, network, instances, dispatches, partition=200):
    """With `partition` scenarios in each part of a table, or in plain files if that is None."""
    instances, raw = Instances.of(instances), folder / "case" / "raw"
    raw.mkdir(parents=True)
    scenarios = [_gridfm_rows(network, instances, dispatches, k) for k in range(len(instances))]
    for name in ("bus", "gen", "branch"):
        table = pa.concat_tables(pa.table(scenario[name]) for scenario in scenarios)
        if partition is None:
            pq.write_table(table, raw / f"{name}_data.parquet")
            continue
        parts = table["scenario"].to_numpy() // partition
        for part in np.unique(parts):
            place = raw / f"{name}_data.parquet" / f"scenario_partition={part}"
            place.mkdir(parents=True)
            pq.write_table(table.filter(parts == part), place / "part-0.parquet")
    return folder


def _each(splits):
    return [instances[[row]] for instances, _ in splits.values() for row in range(len(instances))]


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


def _in_service(network, instances):
    """Of generators, and of branches."""
    return (
        ~instances.changes.get(name, np.zeros((len(instances), count), dtype=bool))
        for name, count in (("gen_out", network.generators), ("branch_out", network.branches))
    )


def _grid_at(network, instances, row):
    """With the instance's data, but with no outage."""
    changes = instances.changes_at(row)
    return changed_network(network, {k: changes[k] for k in changes if k not in OUTAGES})


def _bus_types(network):
    types = np.where(np.isin(np.arange(network.buses), network.gen_bus), 2, 1)
    is_reference = np.isin(network.bus_id, network.reference_bus_id)
    types[is_reference if is_reference.any() else network.gen_bus[0]] = 3
    return types


def _pglearn_case(network, loaded):
    def at_each_bus(buses):
        return [(np.flatnonzero(buses == bus) + 1).tolist() for bus in range(network.buses)]

    arrays = {
        "vmin": network.vmin,
        "vmax": network.vmax,
        "gs": network.gs,
        "bs": network.bs,
        "pd": network.pd[loaded] / network.base_mva,
        "qd": network.qd[loaded] / network.base_mva,
        "pgmin": network.pmin,
        "pgmax": network.pmax,
        "qgmin": network.qmin,
        "qgmax": network.qmax,
        "c0": network.cost_intercept[:, 0],
        "c1": network.cost_slope[:, 0],
        "c2": network.cost_quadratic,
        "bus_fr": network.from_bus + 1,
        "bus_to": network.to_bus + 1,
        "g": (1 / (network.r + 1j * network.x)).real,
        "b": (1 / (network.r + 1j * network.x)).imag,
        "smax": network.rate,
        "dvamin": network.angle_min,
        "dvamax": network.angle_max,
    }
    for ends, admittance in zip(ENDS, branch_admittances(network), strict=True):
        arrays |= {f"g{ends}": admittance.real, f"b{ends}": admittance.imag}
    data = {key: [x if np.isfinite(x) else None for x in arrays[key].tolist()] for key in arrays}
    data |= {
        "base_mva": float(network.base_mva),
        "ref_bus": int(np.argmax(_bus_types(network))) + 1,
        "bus_gens": at_each_bus(network.gen_bus),
        "bus_loads": at_each_bus(loaded),
    }
    return {"data": data, "config": {"OPF": {"ACOPF": {"type": "ACOPF"}}}}


def _pglearn_arrays(network, instances, dispatches, loaded, dtype):
    assert set(instances.changes) <= set(OUTAGES)
    base, seed = network.base_mva, np.arange(len(instances))
    gen_on, branch_on = _in_service(network, instances)
    groups = {
        "input": {
            "pd": (instances.pd[:, loaded] / base).astype(dtype),
            "qd": (instances.qd[:, loaded] / base).astype(dtype),
            "gen_status": gen_on.astype(np.uint8),
            "branch_status": branch_on.astype(np.uint8),
            "seed": seed,
        }
    }
    if dispatches is not None:
        primal = {"pg": dispatches.pg / base, "qg": dispatches.qg / base}
        primal |= {"vm": dispatches.vm, "va": np.radians(dispatches.va)}
        # A failed solve stores its last iterate, and only the status tells.
        groups["ACOPF/primal"] = {key: np.nan_to_num(primal[key]).astype(dtype) for key in primal}
        status = np.where(np.isnan(dispatches.pg).any(axis=1), "INFEASIBLE_POINT", "FEASIBLE_POINT")
        groups["ACOPF/meta"] = {"primal_status": status, "seed": seed}
    return groups


def _opfdata_example(network, instances, dispatches, row):
    grid, base = _grid_at(network, instances, row), network.base_mva
    gen_on, branch_on = (flags[row] for flags in _in_service(network, instances))
    pd, qd = instances.pd[row] / base, instances.qd[row] / base
    has_load, has_shunt = (pd != 0) | (qd != 0), (grid.gs != 0) | (grid.bs != 0)

    def table(chosen, *columns):
        return np.column_stack(np.broadcast_arrays(*columns))[chosen].tolist()

    def link(buses):
        return {"senders": list(range(len(buses))), "receivers": buses.tolist()}

    def branches(chosen, *columns):
        chosen = chosen & branch_on
        angles = np.clip([grid.angle_min, grid.angle_max], -2 * np.pi, 2 * np.pi)
        return {
            "senders": grid.from_bus[chosen].tolist(),
            "receivers": grid.to_bus[chosen].tolist(),
            "features": table(chosen, *angles, *columns),
        }

    is_line, ends = (network.tap == 1) & (network.shift == 0), grid.charging / 2 + grid.end_bs.T
    series = (grid.r, grid.x, *[np.where(np.isinf(grid.rate), 0, grid.rate)] * 3)
    costs = (grid.cost_quadratic, grid.cost_slope[:, 0], grid.cost_intercept[:, 0])
    nodes = {
        "bus": table(..., 1, _bus_types(grid), grid.vmin, grid.vmax),
        "generator": table(
            gen_on, base, 0, grid.pmin, grid.pmax, 0, grid.qmin, grid.qmax, 1, *costs
        ),
        "load": table(has_load, pd, qd),
        "shunt": table(has_shunt, grid.bs, grid.gs),
    }
    edges = {
        "ac_line": branches(is_line, *ends, *series),
        "transformer": branches(~is_line, *series, grid.tap, grid.shift, *ends),
        "generator_link": link(grid.gen_bus[gen_on]),
        "load_link": link(np.flatnonzero(has_load)),
        "shunt_link": link(np.flatnonzero(has_shunt)),
    }
    example = {"grid": {"nodes": nodes, "edges": edges, "context": [[[float(base)]]]}}
    if dispatches is None or np.isnan(dispatches.pg[row]).any():
        return example
    solved = {
        "bus": table(..., np.radians(dispatches.va[row]), dispatches.vm[row]),
        "generator": table(gen_on, dispatches.pg[row] / base, dispatches.qg[row] / base),
    }
    return example | {"solution": {"nodes": solved}}


def _gridfm_rows(network, instances, dispatches, row):
    grid, base = _grid_at(network, instances, row), network.base_mva
    gen_on, branch_on = (flags[row] for flags in _in_service(network, instances))
    voltage = dispatches.vm[row] * np.exp(1j * np.radians(dispatches.va[row]))
    ff, ft, _, _ = branch_admittances(grid) * branch_on
    start, end = voltage[grid.from_bus], voltage[grid.to_bus]
    flow = start * np.conj(ff * start + ft * end) * base
    tables = {
        "bus": {
            "bus": np.arange(grid.buses),
            "Pd": instances.pd[row],
            "Qd": instances.qd[row],
            "Vm": dispatches.vm[row],
            "Va": dispatches.va[row],
            "REF": (_bus_types(grid) == 3) * 1.0,
            "min_vm_pu": grid.vmin,
            "max_vm_pu": grid.vmax,
            "GS": grid.gs,
            "BS": grid.bs,
        },
        "gen": {
            "idx": np.arange(grid.generators) * 1.0,
            "bus": grid.gen_bus,
            "p_mw": dispatches.pg[row],
            "q_mvar": dispatches.qg[row],
            "min_p_mw": grid.pmin * base,
            "max_p_mw": grid.pmax * base,
            "min_q_mvar": grid.qmin * base,
            "max_q_mvar": grid.qmax * base,
            "cp0_eur": grid.cost_intercept[:, 0],
            "cp1_eur_per_mw": grid.cost_slope[:, 0] / base,
            "cp2_eur_per_mw2": grid.cost_quadratic / base**2,
            "in_service": gen_on * 1.0,
        },
        "branch": {
            "idx": np.arange(grid.branches) * 1.0,
            "from_bus": grid.from_bus,
            "to_bus": grid.to_bus,
            "pf": flow.real,
            "qf": flow.imag,
            "r": grid.r,
            "x": grid.x,
            "b": grid.charging,
            "tap": grid.tap,
            "shift": np.degrees(grid.shift),
            "ang_min": np.degrees(grid.angle_min).clip(min=-360),
            "ang_max": np.degrees(grid.angle_max).clip(max=360),
            "rate_a": np.where(np.isinf(grid.rate), 0, grid.rate * base),
            "br_status": branch_on * 1.0,
        },
    }
    sizes = {"bus": grid.buses, "gen": grid.generators, "branch": grid.branches}
    return {name: {"scenario": np.full(sizes[name], row), **tables[name]} for name in tables}
