import importlib.util
import re

import pytest

import dualproxy
from dualproxy.commands.run import _readable_config
from dualproxy.proxies.methods import PLAIN_METHODS, WARM_METHODS
from dualproxy.stages import code_version
from dualproxy.stages.config import Config, Stages, parse_config
from dualproxy.stages.config_file import read_config_file
from dualproxy.stages.jobs import stage_code
from dualproxy.stages.resources import needs
from workflows import ROOT, TINY, planned_rules, snakemake

CLEAN = """run: r
training:
  batch_size: 8
  steps: 5
systems:
  007: ieee14
  ieee300:
    training: {steps: 9}
"""


def read(folder, text, encoding="utf-8"):
    (folder / "c.yaml").write_bytes(text.encode(encoding))
    return parse_config(read_config_file(folder / "c.yaml"), "c.yaml")


def test_a_system_overrides_the_top_level_key_by_key(tmp_path):
    first, second = read(tmp_path, CLEAN).systems.values()
    assert (first.name, first.case, first.upper, first.training.steps) == ("007", "ieee14", 1.2, 5)
    assert (second.upper, second.training.steps, second.training.batch_size) == (1.05, 9, 8)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n\r\n"), "utf-8-sig"),
        (CLEAN, "utf-16"),
        ("# Zürich\n" + CLEAN.replace("  ", "\t"), "cp1252"),
        (CLEAN.replace("batch_size", "Batch Size").replace("run", "RUN"), "utf-8"),
    ],
)
def test_another_form_is_the_same_config(tmp_path, monkeypatch, text, encoding):
    monkeypatch.chdir(tmp_path)
    expected = read(tmp_path, CLEAN)
    assert read(tmp_path, text, encoding) == expected
    assert parse_config(read_config_file(_readable_config("c.yaml"))) == expected


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("sead: 1", "sead: unknown key"),
        ("    loads: {instance: 5}", "systems.ieee300.loads.instance: unknown key"),
        ("run: again", "line 9: the key run is given twice"),
        ("loads: {lower: 1.1}", "ieee300: loads.lower is above"),
        ("loads: {sigma: .nan}", "loads.sigma"),
        ("solvers: {ground_truth: clarabel}", "solvers.ground_truth"),
        ("solvers: {baseline: julia-mosek}\ncones: pair", "Julia solvers model"),
        ("  web: https://example.invalid/case.m", "needs its sha256"),
        ("methods: [bank", "line"),
    ],
)
def test_mistakes_are_named(tmp_path, extra, message):
    with pytest.raises(dualproxy.InputError, match=rf"c\.yaml.*{message}"):
        read(tmp_path, CLEAN + extra)


@pytest.mark.slow
def test_a_mistake_stops_snakemake_with_one_line(tmp_path):
    output = snakemake(tmp_path, TINY | {"trainig": {}}, "--dry-run", succeeds=False)
    assert re.search(r"^error: .*config\.yaml: trainig: unknown key", output, re.MULTILINE)
    assert "Traceback" not in output


def test_every_key_is_documented_and_every_shipped_config_is_valid():
    page = (ROOT / "docs/config.md").read_text()
    for name, field in Config.model_fields.items():
        is_section = name in Stages.model_fields or name == "solvers"
        keys = [f"{name}.{key}" for key in field.annotation.model_fields] if is_section else [name]
        assert all(f"`{key}`" in page for key in keys), keys
    shipped = [parse_config(read_config_file(path)) for path in ROOT.glob("config/*.yaml")]
    assert {config.run for config in shipped} >= {"quick", "workstation", "ac", "paper"}
    assert all(set(config.methods) >= set(PLAIN_METHODS) for config in shipped)


def test_a_config_that_lists_no_methods_has_the_released_ones(tmp_path):
    assert read(tmp_path, CLEAN).methods == (*WARM_METHODS, "bank")


def test_a_plain_method_has_its_own_schedule_but_the_shared_seed_and_device():
    sections = {"training": {"steps": 5, "seed": 3, "device": "cpu"}, "plain": {"steps": 7}}
    system = parse_config({"run": "r", "systems": ["ieee14"], **sections}).systems["ieee14"]
    plain, warm = system.training_of("plain-nu-rect"), system.training_of("nu-rect")
    assert (plain.steps, plain.seed, plain.device, warm.steps) == (7, 3, "cpu", 5)


@pytest.mark.slow
def test_training_and_solving_do_not_wait_for_each_other(tmp_path):
    config = TINY | {
        "solves": {"splits": "all", "keep": 1000},
        "solvers": {"baseline": "julia-mosek"},
    }
    assert "solve_shard" not in planned_rules(tmp_path, config, "proxies")
    assert planned_rules(tmp_path, TINY | {"methods": list(PLAIN_METHODS)}, "proxies") == {
        *("copy_case", "sample_loads", "train_dcp", "proxies")
    }
    assert planned_rules(tmp_path, config, "datasets") == {
        *("julia_setup", "copy_case", "sample_loads", "solve_shard", "index_dataset", "datasets")
    }


@pytest.mark.slow
@pytest.mark.skipif(bool(importlib.util.find_spec("juliacall")), reason="juliacall is installed")
def test_without_julia_a_run_that_needs_it_stops_at_its_start(tmp_path):
    config = TINY | {"solvers": {"ground_truth": "julia-clarabel128"}}
    output = snakemake(tmp_path, config, "all", "--cores", "2", succeeds=False)
    assert "juliacall is not installed" in output
    assert not (tmp_path / "results/tiny/cases").exists()


@pytest.mark.slow
@pytest.mark.skipif(bool(importlib.util.find_spec("juliacall")), reason="juliacall is installed")
def test_a_julia_shard_reads_the_setup_record_and_reaches_its_solver(tmp_path):
    """With no Julia, reaching the solver means getting its own error, and not a traceback."""
    (tmp_path / "results/tiny").mkdir(parents=True)
    (tmp_path / "results/tiny/julia.json").write_text("{}")
    config = TINY | {"solvers": {"ground_truth": "julia-clarabel128"}}
    shard = "ieee14/julia-clarabel128/test-0"
    target = f"results/tiny/datasets/{shard}.parquet"
    snakemake(tmp_path, config, target, "--cores", "1", succeeds=False)
    log = (tmp_path / f"results/tiny/logs/solve_shard/{shard}.log").read_text()
    assert log.startswith("error: julia-clarabel128 cannot run")


def test_an_edit_to_the_network_retrains_but_does_not_solve(monkeypatch):
    rules = ("train_dcp", "solve_shard", "fill_bank", "climb_start")
    before, parse = [stage_code(rule) for rule in rules], code_version._parse
    monkeypatch.setattr(
        code_version,
        "_parse",
        lambda name: ("edited", []) if name.endswith(".architecture") else parse(name),
    )
    code_version.code_version.cache_clear()
    changed = [stage_code(rule) != old for rule, old in zip(rules, before, strict=True)]
    code_version.code_version.cache_clear()
    assert changed == [True, False, False, False]


def test_requests_grow_with_the_system_the_shard_and_the_attempt():
    systems = {
        "a": "ieee14",
        "b": "pegase2869",
        "c": {"case": "pegase2869", "solves": {"shard_size": 900}},
    }
    small, large, long = (
        needs("solve", system)
        for system in parse_config({"run": "r", "systems": systems}).systems.values()
    )
    assert small.megabytes < large.megabytes == long.megabytes
    assert small.minutes < large.minutes < long.minutes
    assert all(large.on_attempt(2)[name] > amount for name, amount in large.on_attempt(1).items())
