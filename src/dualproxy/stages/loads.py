"""The perturbed loads of one split."""

from typing import Any

from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import rows_per_group
from dualproxy.files.stored.records import write_loads
from dualproxy.grid.sampler import Sampler
from dualproxy.grid.splits import split_indices
from dualproxy.stages.cases import file_sha256


def sample_loads(
    *, case: str, sampler: dict[str, Any], instances: int, split: str, loads: str
) -> None:
    network = read_case(case)
    indices = split_indices(instances, split)
    size = rows_per_group(2 * network.buses)
    batches = (
        Sampler(**sampler).sample(network, indices[first : first + size])
        for first in range(0, len(indices), size)
    )
    provenance = {"case_sha256": file_sha256(case), "sampler": sampler, "split": split}
    write_loads(loads, network, batches, provenance)
