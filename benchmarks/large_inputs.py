"""Time and peak memory of `bound` on a long table, against another version; and of reading
dispatches, at two sizes. With --large-grids, of `fit` and `bound` on large cases."""

import argparse
import os
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dualproxy
from dualproxy.files.output.writing import dispatch_columns, load_columns, write_results
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network
from dualproxy.grid.sampler import Sampler
from measuring import Usage, conclude, show, usage_of

# The case, the bank's solves, and the instances to bound. case500_goc has quadratic costs.
LARGE_GRIDS = (("case500_goc", 32, 1000), ("case9241_pegase", 4, 100))
_SAMPLE = 10_000
_SCHEMA = pa.schema(
    {"instance": pa.int64(), "bus": pa.int64(), "pd": pa.float64(), "qd": pa.float64()}
)
_BOUND = ("-m", "dualproxy", "bound", "bank", "loads.parquet", "-o", "out.parquet")
_READ_DISPATCHES = (
    "from dualproxy.files.opening import open_case; from dualproxy.files.study import open_study;"
    "study = open_study(open_case('ieee118'), dispatch='dispatch.parquet');"
    "assert sum(len(dispatches) for _, dispatches in study.batches()) == len(study)"
)


def write_loads(network: Network, instances: int) -> None:
    """One row for each load of each instance. A sample is repeated, each time scaled anew."""
    sample = Sampler("benchmark", upper=1.0).sample(network, range(min(instances, _SAMPLE)))
    loaded = (network.pd != 0) | (network.qd != 0)
    with pq.ParquetWriter("loads.parquet", _SCHEMA, use_dictionary=["instance", "bus"]) as writer:
        for first in range(0, instances, len(sample)):
            scale = 1 + 0.1 * first / instances
            columns = [
                np.repeat(first + sample.instance, loaded.sum()),
                np.tile(network.bus_id[loaded], len(sample)),
                *(scale * values[:, loaded].ravel() for values in (sample.pd, sample.qd)),
            ]
            writer.write_table(pa.table(columns, schema=_SCHEMA))


def write_dispatches(network: Network, instances: int) -> None:
    """Whole points with their loads, a column for each value. They are random: none is checked."""
    loads = Sampler("benchmark", upper=1.0).sample(network, range(min(instances, _SAMPLE)))
    random = np.random.default_rng(0)
    pg, qg = random.uniform(0, 150, (2, len(loads), network.generators))
    vm, va = random.uniform(0.95, 1.05, loads.pd.shape), random.normal(0, 9, loads.pd.shape)
    columns = dispatch_columns(network, Dispatches(pg, vm, qg, va)) | load_columns(network, loads)
    firsts = range(0, instances, len(loads))
    batches = ({"instance": first + loads.instance, **columns} for first in firsts)
    write_results(Path("dispatch.parquet"), batches)


def figures(usage: Usage, prefix: str = "") -> dict[str, float]:
    return {f"{prefix}CPU_seconds": usage.cpu_seconds, f"{prefix}MiB": usage.mebibytes}


def bounds() -> np.ndarray:
    return pq.read_table("out.parquet")["bound"].to_numpy()


def many_loads(instances: int, solves: int, released: Path | None) -> dict[str, bool]:
    """The older version fits the bank, since only its files are sure to open in both."""
    versions = {"released": {"PYTHONPATH": str(released)}} if released else {}
    versions["this"] = {}
    write_loads(dualproxy.read_case("ieee118"), instances)
    with patch.dict(os.environ, next(iter(versions.values()))):
        usage_of("-m", "dualproxy", "fit", "ieee118", "--solves", solves, "-o", "bank")
    used, found = {}, {}
    for version, environment in versions.items():
        with patch.dict(os.environ, environment):
            used[version], found[version] = usage_of(*_BOUND), bounds()
    show([{"version": name, "instances": instances, **figures(used[name])} for name in versions])
    claims = {
        "every bound is finite": np.isfinite(found["this"]).sum() == instances,
        "they take under 1 GiB": used["this"].mebibytes < 1024,
    }
    if released:
        time, memory = np.divide(used["this"], used["released"])[1:]
        claims |= {
            "both give the same bounds": np.allclose(*found.values(), rtol=1e-9, atol=0),
            f"no slower than the release ({time:.2f} of its time)": time <= 1,
            f"no larger than the release ({memory:.2f} of its memory)": memory <= 1,
        }
    return claims


def many_dispatches(instances: int) -> dict[str, bool]:
    used = {}
    for count in (instances // 10, instances):
        write_dispatches(dualproxy.read_case("ieee118"), count)
        used[count] = usage_of("-c", _READ_DISPATCHES)
    show([{"dispatches_read": count, **figures(usage)} for count, usage in used.items()])
    few, many = used.values()
    return {
        "ten times the dispatches take under 1.5 times the memory": many.mebibytes
        < 1.5 * few.mebibytes
    }


def large_grid(case: str, solves: int, instances: int) -> dict[str, Any]:
    write_loads(dualproxy.read_case(case), instances)
    fit = usage_of("-m", "dualproxy", "fit", case, "--solves", solves, "-o", "bank")
    bound = usage_of(*_BOUND)
    return {
        "case": case,
        "solves": solves,
        **figures(fit, "fit_"),
        "instances": instances,
        "finite_bounds": int(np.isfinite(bounds()).sum()),
        **figures(bound, "bound_"),
    }


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--released", type=Path, help="the built src folder of an older version")
parser.add_argument("--instances", type=int, default=1_000_000, help="a multiple of 100,000")
parser.add_argument("--solves", type=int, default=64, help="of the ieee118 bank")
parser.add_argument("--large-grids", action="store_true", help="takes some minutes more")
options = parser.parse_args()
if options.released and not (options.released / "dualproxy").is_dir():
    parser.error(f"{options.released} holds no package dualproxy")
older = options.released and options.released.resolve()
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    verdicts = many_loads(options.instances, options.solves, older)
    os.remove("loads.parquet")
    verdicts |= many_dispatches(options.instances)
    if options.large_grids:
        show([large_grid(*trial) for trial in LARGE_GRIDS])
conclude(verdicts)
