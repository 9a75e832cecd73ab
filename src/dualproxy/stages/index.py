"""One row of scalars for every instance of a system."""

from typing import Any

import numpy as np
import pyarrow as pa

from dualproxy.errors import InputError
from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import StoredParquet, read_columns, write_dataset
from dualproxy.files.stored.records import load_batches
from dualproxy.grid.splits import SPLITS, split_indices


def index_dataset(
    *,
    case: str,
    loads: list[str],
    truth: list[str],
    baseline: list[str],
    keep: int | None,
    index_file: str,
) -> None:
    network = read_case(case)
    count = sum(StoredParquet(path).rows for path in loads)
    total_pd = np.empty(count)
    for path in loads:
        for batch in load_batches(path, network):
            total_pd[batch.instance] = batch.pd.sum(axis=1)
    columns: dict[str, Any] = {"instance": np.arange(count), "total_pd": total_pd}

    provenance = {
        "network": network.fingerprint,
        "buses": network.buses,
        "branches": network.branches,
        "base_mva": network.base_mva,
        "nominal_pd": float(network.pd.sum()),
    }
    for role, shards in (("truth", truth), ("baseline", baseline)):
        solved = read_columns(shards, ["instance", "status", "objective"])
        for name, unsolved in (("status", np.array("unsolved", object)), ("objective", np.nan)):
            columns[f"{role}_{name}"] = np.full(count, unsolved)
            columns[f"{role}_{name}"][solved["instance"]] = solved[name]
        origin = StoredParquet(shards[0]).provenance
        provenance |= {role: origin["solver"]}
        provenance |= {key: origin[key] for key in ("case_sha256", "sampler", "cones")}

    usable = columns["truth_status"] == "optimal"
    if keep:
        usable &= columns["baseline_status"] == "optimal"
    columns |= {"split": np.empty(count, object), "kept": np.zeros(count, bool)}
    for split in SPLITS:
        members = split_indices(count, split)
        # Instances are independent draws, so the first ones are a random sample.
        share = len(split_indices(keep, split)) if keep else None
        kept = members[usable[members]][:share]
        if split == "test" and len(kept) < (share or 1):
            raise InputError(
                f"{case}: only {len(kept)} of {len(members)} test instances were solved to "
                "optimality; lower loads.upper or solves.keep, or see the solves' logs"
            )
        columns["split"][members] = split
        columns["kept"][kept] = True
    write_dataset(index_file, pa.table(columns), "index", provenance)
