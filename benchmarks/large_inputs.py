"""Time and peak memory of `fit` and `bound` with a large grid, quadratic costs or many loads."""

import tempfile
from contextlib import chdir

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import dualproxy
from dualproxy.grid.network import Network
from dualproxy.grid.sampler import Sampler
from measuring import conclude, show, usage_of

# The case, the bank's solves, and the instances to bound.
TRIALS = (("ieee118", 256, 1_000_000), ("case500_goc", 32, 1000), ("case9241_pegase", 4, 100))
_SCHEMA = pa.schema(
    {"instance": pa.int64(), "bus": pa.int64(), "pd": pa.float64(), "qd": pa.float64()}
)


def write_table(network: Network, instances: int) -> None:
    """One row for each load of each instance. A sample is repeated, each time scaled anew."""
    sample = Sampler("benchmark", upper=1.0).sample(network, range(min(instances, 10_000)))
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


rows = []
for case, solves, instances in TRIALS:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_table(dualproxy.read_case(case), instances)
        fit = usage_of("-m", "dualproxy", "fit", case, "--solves", solves, "-o", "bank")
        bound = usage_of("-m", "dualproxy", "bound", "bank", "loads.parquet", "-o", "out.parquet")
        bounds = pq.read_table("out.parquet")["bound"].to_numpy()
    rows.append(
        {
            "case": case,
            "solves": solves,
            "fit_CPU_seconds": fit.cpu_seconds,
            "fit_MiB": fit.mebibytes,
            "instances": instances,
            "finite_bounds": int(np.isfinite(bounds).sum()),
            "bound_CPU_seconds": bound.cpu_seconds,
            "bound_MiB": bound.mebibytes,
        }
    )
show(rows)
conclude({"a million instances are bounded in under 1 GiB": rows[0]["bound_MiB"] < 1024})
