"""`certify` in shards: the study is split once, each job certifies a part, and all are joined."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from dualproxy.bounding.own_bank import BankPlan, bank_plan, fitted, from_own_bank
from dualproxy.bounding.proxies import proxy_for
from dualproxy.bounding.sources import BoundSource, from_proxy
from dualproxy.certifying.findings import Request
from dualproxy.certifying.outputs import SUMMARY_COLUMNS, write_report
from dualproxy.certifying.whole_study import (
    DEFAULT_RELAXATION,
    certified,
    dispatch_or_default,
    solves_for,
    whence,
    whose,
)
from dualproxy.files.atomic import atomic_path
from dualproxy.files.checkpoints import checkpoint_for
from dualproxy.files.opening import Case, open_case
from dualproxy.files.output.writing import Columns, results_writer, write_results
from dualproxy.files.stored.parquet import StoredParquet, dataset_writer, read_columns
from dualproxy.files.stored.shards import Pair, shard_batches, write_shard
from dualproxy.files.stored.tensors import read_tensors, write_tensors
from dualproxy.files.study import Study, open_study
from dualproxy.files.tables.joining import Dispatched
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.proxies.loading import load_proxy
from dualproxy.proxies.starts import add_starts
from dualproxy.report.certification import Summary
from dualproxy.running.outputs import Outputs
from dualproxy.running.runner import Runner


def split_study(
    *,
    inputs: dict[str, Any],
    proxy: str | None,
    relaxation: str | None,
    shard_size: int,
    folder: str,
    **_: object,
) -> None:
    """Reads the user's inputs, which no later job does, and decides whether to fit a bank."""
    case, shards = open_case(inputs.pop("case")), Path(folder)
    if proxy:
        proxy_for(case, proxy, relaxation)
    dispatch = dispatch_or_default(case, inputs.pop("dispatch"), inputs["loads"])
    study = open_study(case, dispatch=dispatch, **inputs)
    for shard, parts in itertools.groupby(_cut(study, shard_size), key=lambda part: part[0]):
        write_shard(shards / f"{shard}.parquet", (batch for _, batch in parts))
    bank = None if proxy else bank_plan(study, relaxation or DEFAULT_RELAXATION)
    if bank:
        write_shard(shards / "pool.parquet", [(bank.pool, None)])
    write_tensors(shards / "network.safetensors", {}, case.network.to_arrays())
    plan = {
        "case": case.name,
        "buses": case.network.buses,
        "dispatch_origin": study.dispatch_origin,
        "relaxation": relaxation,
        "instances": len(study),
        "shards": -(-len(study) // shard_size),
        "bank_solves": bank.solves if bank else 0,
    }
    (shards / "plan.json").write_text(json.dumps(plan))


def fit_study_bank(
    *, folder: str, starts_quickly: bool, threads: int, code: str, bank: str
) -> None:
    plan, case = _read_plan(folder)
    batches = shard_batches(Path(folder, "pool.parquet"), case.network)
    pool = Instances.concatenate([instances for instances, _ in batches])
    wanted = BankPlan(plan["relaxation"] or DEFAULT_RELAXATION, pool, plan["bank_solves"])
    with checkpoint_for(bank, code) as checkpoint:
        proxy = fitted(case.network, wanted, threads, checkpoint)
        if starts_quickly and plan["dispatch_origin"] is None:
            add_starts(proxy, pool)
        proxy.save(bank)


def certify_shard(
    *,
    folder: str,
    proxy: list[str],
    shard: int,
    request: dict[str, Any],
    threads: int,
    table: str,
    dispatches: str | None = None,
    certificates: str | None = None,
) -> None:
    plan, case = _read_plan(folder)
    path = Path(folder, f"{shard}.parquet")

    def read(start: int, stop: int, _: bool) -> Iterator[Dispatched]:
        for instances, given in shard_batches(path, case.network, start, stop):
            yield Dispatched(instances, partial(_as_given, given))

    names = read_columns([path], ["instance"])["instance"]
    study = Study(case, names, read, (), plan["dispatch_origin"], None)
    runner = Runner("certify", Outputs(table, dispatches, certificates), [path, *proxy], threads)
    asked = Request(**request, is_shard=True)
    for _ in certified(runner, study, _source(plan, case, proxy, asked), asked):
        pass


def certification(
    *,
    folder: str,
    proxy: list[str],
    tables: list[str],
    dispatch_parts: list[str],
    certificate_parts: list[str],
    request: dict[str, Any],
    table: str,
    report: str,
    summary: str,
    dispatches: str | None = None,
    certificates: str | None = None,
) -> None:
    (plan, case), asked = _read_plan(folder), Request(**request)
    asked = replace(asked, starts_quickly=asked.starts_quickly and bool(proxy))
    found = Summary(asked.max_gap, case.network)
    with results_writer(table) as write:
        for columns in _columns_of(tables):
            found.add(columns)
            write({name: columns[name] for name in columns if name not in SUMMARY_COLUMNS})
    if dispatches:
        write_results(dispatches, _columns_of(dispatch_parts))
    if certificates:
        _join_certificates(certificate_parts, certificates)
    origins = (
        whose(plan["dispatch_origin"], asked),
        whence(_source(plan, case, proxy, asked), asked),
    )
    write_report(report, found, case.name, asked.tolerance, *origins)
    with atomic_path(summary) as scratch:
        heading = f"Certified {origins[0]} on {case.name}, with bounds from {origins[1]}."
        scratch.write_text(f"{heading}\n{found.text()}\n", "utf-8")


def _as_given(dispatches: Dispatches | None, _: Instances) -> Dispatches | None:
    return dispatches


def _cut(study: Study, size: int) -> Iterator[tuple[int, Pair]]:
    """The batches in one pass, cut where a shard ends, each with its shard's number."""
    done = 0
    for instances, dispatches in study.batches():
        first = 0
        while first < len(instances):
            rows = slice(first, first + size - done % size)
            yield done // size, (part := instances[rows], dispatches and dispatches[rows])
            first, done = first + len(part), done + len(part)


def _read_plan(folder: str) -> tuple[dict[str, Any], Case]:
    plan = json.loads(Path(folder, "plan.json").read_text())
    _, arrays = read_tensors(Path(folder, "network.safetensors"))
    return plan, Case(plan["case"], Network.from_arrays(arrays))


def _source(plan: dict[str, Any], case: Case, proxy: list[str], request: Request) -> BoundSource:
    if not proxy:
        return solves_for(case.network, plan["instances"], plan["relaxation"], request)
    return (from_own_bank if plan["bank_solves"] else from_proxy)(
        case.network, load_proxy(proxy[0])
    )


def _columns_of(paths: list[str]) -> Iterator[Columns]:
    for path in paths:
        for batch in pq.ParquetFile(path).iter_batches(1024):
            yield {name: batch[name].to_numpy(zero_copy_only=False) for name in batch.column_names}


def _join_certificates(parts: list[str], path: str) -> None:
    header = StoredParquet(parts[0]).provenance
    with dataset_writer(path, pq.read_schema(parts[0]), "certificates", header) as writer:
        for part in map(StoredParquet, parts):
            for piece in part.pieces(part.columns):
                writer.write_table(piece)
