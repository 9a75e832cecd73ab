"""Runs the workflow as a user would, in a folder of its own."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import yaml

import dualproxy

ROOT = Path(__file__).parents[2]
TINY = yaml.safe_load((ROOT / "tests/data/tiny.yaml").read_text())
ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
}


def certification_config(folder):
    """Three dispatches in two shards: one feasible, one spoilt by an outage, and one impossible."""
    loads = "instance,bus,pd,qd\nlow,3,60,19\nnominal,3,94.2,19\ntoo much,3,900,19\n"
    (folder / "loads.csv").write_text(loads)
    (folder / "outages.csv").write_text("instance,element,id\nnominal,branch,7\n")
    dualproxy.dispatch("ieee14", folder / "loads.csv", output=folder / "dispatch.csv")
    section = {"case": "ieee14", "dispatch": "dispatch.csv", "outages": "outages.csv"}
    return {"run": "mine", "certification": section | {"shard_size": 2}}


def command(folder, config, *arguments):
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return [
        "snakemake",
        *arguments,
        "--snakefile",
        ROOT / "Snakefile",
        "--configfile",
        "config.yaml",
    ]


def snakemake(folder, config, *arguments, succeeds=True, environment=ENVIRONMENT):
    done = subprocess.run(
        command(folder, config, *arguments),
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def dualproxy_run(folder, config, *arguments):
    """Gives the exit code, stdout and stderr of `dualproxy run`."""
    (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    line = [sys.executable, "-m", "dualproxy", "run", *arguments, "--configfile", "config.yaml"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, timeout=900)
    return done.returncode, done.stdout, done.stderr


def planned_rules(folder, config, *targets):
    lines = snakemake(folder, config, *targets, "--dry-run", "--cores", "1").splitlines()
    return {
        line.split()[1].rstrip(":") for line in lines if line.startswith(("rule ", "localrule "))
    }


def table(folder, name):
    text = next(folder.glob(f"results/*/tables/{name}.csv")).read_text()
    return list(csv.DictReader(text.splitlines()))


def datasets(folder):
    """Every dataset's rows and provenance, timings aside."""
    content = {}
    for path in folder.glob("results/*/datasets/**/*.parquet"):
        whole = pq.read_table(path)
        kept = whole.select([name for name in whole.column_names if name != "seconds"])
        content[path.relative_to(folder)] = repr(kept.to_pydict()), whole.schema.metadata
    return content
