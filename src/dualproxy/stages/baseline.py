"""The baseline solver's dual violations, and its duals' bounds once completed."""

import pyarrow as pa

from dualproxy.files.opening import read_case
from dualproxy.files.stored.parquet import write_dataset
from dualproxy.files.stored.records import open_for, shaped_changes, stored_rows
from dualproxy.grid.instances import changed_network
from dualproxy.grid.loads import Loads
from dualproxy.relaxations.soc.independent import independent_part
from dualproxy.relaxations.soc.kernel import proven_bounds
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.residuals import VIOLATION_GROUPS, dual_violations
from dualproxy.relaxations.soc.variables import VARIANTS, Dual

_VALUES = ["dual_objective", *VIOLATION_GROUPS, *VARIANTS]
_SCHEMA = pa.schema([("instance", pa.int64()), *((name, pa.float64()) for name in _VALUES)])


def evaluate_baseline(*, case: str, shards: list[str], cones: Cones, repairs: str) -> None:
    network = read_case(case)
    intact = relax(network, cones)
    records = []
    for shard in shards:
        dataset = open_for(shard, network)
        for row in stored_rows(dataset, ["instance", "status", "dual_objective"], Dual._fields):
            if row["status"] != "optimal":
                continue
            dual = Dual(*(row[name] for name in Dual._fields))
            grid = changed_network(network, shaped_changes(row, network))
            relaxation = intact if grid is network else intact.on(grid)
            record = {name: row[name] for name in ("instance", "dual_objective")}
            violations = dual_violations(relaxation, dual)
            for group, rows in VIOLATION_GROUPS.items():
                record[group] = max(violations[name].amount.max() for name in rows)
            loads = Loads.single(row["pd"], row["qd"])
            for method, variant in VARIANTS.items():
                point = independent_part(dual, variant)[None]
                record[method] = proven_bounds(relaxation, variant, point, loads)[0]
            records.append(record)
    write_dataset(repairs, pa.Table.from_pylist(records, _SCHEMA), "repairs", {})
