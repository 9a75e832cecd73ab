import json
import math
import os
import re
import sys
from contextlib import contextmanager
from pathlib import Path

from snakemake.utils import update_config

from dualproxy.errors import InputError
from dualproxy.files.bundled import PACKAGE
from dualproxy.files.opening import case_path
from dualproxy.grid.splits import SPLITS
from dualproxy.proxies.methods import NEURAL_METHODS
from dualproxy.report.summary import run_summary
from dualproxy.stages.config import parse_config
from dualproxy.stages.config_file import read_config_file
from dualproxy.stages.jobs import stage_code
from dualproxy.stages.resources import certification_needs, needs, sdp_solves
from dualproxy.stages.run_lock import claim_run

ROOT = Path(workflow.basedir)
ENVIRONMENT = str(ROOT / "envs/dualproxy.yaml")
STAGE = str(ROOT / "workflow/scripts/stage.py")
EVERY_CORE = 4096  # Snakemake lowers a rule's threads to --cores


@contextmanager
def one_line_errors():
    try:
        yield
    except InputError as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        os._exit(1)  # Snakemake would wrap any exception, SystemExit too, in a traceback


def load_config():
    """A config file replaces the default one whole, so that its systems are the only systems."""
    own_default = Path("config/config.yaml")
    default = own_default if own_default.is_file() else ROOT / own_default
    paths = workflow.config_settings.configfiles or [default]
    merged = {}
    with one_line_errors():
        for path in paths:
            update_config(merged, read_config_file(path))
        update_config(merged, workflow.config_settings.config)
        checked = parse_config(merged, ", ".join(map(str, paths)))
        for entry in checked.systems.values():
            if not entry.is_url:
                case_path(entry.case)
    return checked


CONFIG = load_config()
SYSTEMS = {entry.folder: entry for entry in CONFIG.systems.values()}
TRUTH, BASELINE = CONFIG.solvers.ground_truth, CONFIG.solvers.baseline
SOC_METHODS = [method for method in CONFIG.methods if method != "sdp-bank"]
HAS_SDP_BANK = "sdp-bank" in CONFIG.methods
AC_SYSTEMS = [folder for folder, entry in SYSTEMS.items() if entry.ac_instances]

RUN = f"results/{CONFIG.run}"
JULIA = f"{RUN}/julia.json"
CASE = os.path.join(RUN, "cases/{system}.m")
LOADS = os.path.join(RUN, "datasets/{system}/loads/{split}.parquet")
SHARD = os.path.join(RUN, "datasets/{system}/{solver}/{split}-{shard}.parquet")
INDEX = os.path.join(RUN, "datasets/{system}/index.parquet")
START = os.path.join(RUN, "starts/{system}.safetensors")
PROXY = os.path.join(RUN, "proxies/{system}/{method}.safetensors")
SDP_BANK = PROXY.replace("{method}", "sdp-bank")
BOUNDS = os.path.join(RUN, "evaluations/{system}/proxies.parquet")
REPAIRS = os.path.join(RUN, "evaluations/{system}/baseline.parquet")
TIMES = os.path.join(RUN, "evaluations/{system}/timing.parquet")
SDP_LAYOUT = os.path.join(RUN, "sdp/{system}/layout.safetensors")
SDP_PART = os.path.join(RUN, "sdp/{system}/part-{shard}.safetensors")
SDP_BOUNDS = os.path.join(RUN, "evaluations/{system}/sdp-bank.parquet")
AC_SHARD = os.path.join(RUN, "datasets/{system}/ipopt/test-{shard}.parquet")
DISPATCH_FIGURES = os.path.join(RUN, "evaluations/{system}/dispatch.json")
CERTIFIED = f"{RUN}/certification"
STUDY = f"{RUN}/shards/study"
STUDY_BANK = f"{CERTIFIED}/bank.safetensors"
STUDY_PART = os.path.join(RUN, "shards/{kind}-{shard}.parquet")

config["package"] = str(PACKAGE)  # each job checks that it runs this very code


def closing_summary():
    return run_summary(RUN, [str(path) for job in workflow.dag.jobs for path in job.output])


# `--logger dualproxy` prints the summary. No hook would, in a run that has nothing to do.
logger.info(f"Results: {RUN}", extra={"summary": closing_summary})


onstart:
    with one_line_errors():
        claim_run(RUN)


wildcard_constraints:
    system="|".join(map(re.escape, SYSTEMS)),
    split="|".join(SPLITS),
    solver=f"{TRUTH}|{BASELINE}",
    shard=r"\d+",
    method="|".join(NEURAL_METHODS),


def log_of(job):
    return f"{RUN}/logs/{job}.log"


def benchmark_of(job):
    return f"{RUN}/benchmarks/{job}.tsv"


def setting(pick):
    """A param that depends on the job's system."""
    return lambda wildcards: pick(SYSTEMS[wildcards.system])


def resource(name, kind="table", solver=None):
    def amount(wildcards, attempt):
        entry = SYSTEMS.get(wildcards.get("system"))
        slowest = solver or wildcards.get("solver", "clarabel128")
        return needs(kind, entry, slowest).on_attempt(attempt)[name]

    return amount


def loads_of(split):
    return LOADS.replace("{split}", split)


def of_every_system(pattern):
    return expand(pattern, system=SYSTEMS)


def system_names(wildcards):
    """A function, so that braces in a name are not taken for wildcards."""
    return [entry.name for entry in SYSTEMS.values()]


def proxies_of(wildcards):
    with one_line_errors():
        if not SOC_METHODS:
            raise InputError("this target needs a method other than sdp-bank; see ac_gap_table")
    return expand(PROXY, system=wildcards.system, method=SOC_METHODS)


def shards_of(solver, splits=None):
    def paths(wildcards):
        entry = SYSTEMS[wildcards.system]
        return [
            SHARD.format(system=entry.folder, solver=solver, split=split, shard=shard)
            for split in splits or entry.solved_splits
            for shard in range(entry.shard_count(split))
        ]

    return paths


def shard_rows(wildcards):
    size = SYSTEMS[wildcards.system].solves.shard_size
    return int(wildcards.shard) * size, (int(wildcards.shard) + 1) * size


def sdp_shard_count(entry):
    return math.ceil(sdp_solves(entry) / entry.sdp_bank.shard_size)


def sdp_parts(wildcards):
    shards = range(sdp_shard_count(SYSTEMS[wildcards.system]))
    return expand(SDP_PART, system=wildcards.system, shard=shards)


def ac_rows(wildcards):
    entry = SYSTEMS[wildcards.system]
    first = int(wildcards.shard) * entry.ac.shard_size
    return first, min(first + entry.ac.shard_size, entry.ac_instances)


def ac_shards(system):
    entry = SYSTEMS[system]
    shards = range(math.ceil(entry.ac_instances / entry.ac.shard_size))
    return expand(AC_SHARD, system=system, shard=shards)


def all_bounds(system):
    patterns = [BOUNDS] * bool(SOC_METHODS) + [SDP_BOUNDS] * HAS_SDP_BANK
    return expand(patterns, system=system)


def case_file(wildcards):
    """A user's own file is an input, so that editing it reruns what was built from it."""
    entry = SYSTEMS[wildcards.system]
    return [entry.case] if Path(entry.case).is_file() else []


def julia_for(wildcards):
    return [JULIA] if wildcards.solver in CONFIG.julia_solvers else []


def sampler_of(entry):
    return {
        "system": entry.name,
        "seed": CONFIG.seed,
        "lower": entry.loads.lower,
        "upper": entry.upper,
        "sigma": entry.loads.sigma,
        "outages": entry.loads.outages,
    }


def table_files(name):
    """A table rule's outputs. Their caption in the report is workflow/report/<name>.rst."""
    return {
        kind: report(
            f"{RUN}/tables/{name}.{ending}",
            caption=str(ROOT / f"workflow/report/{name}.rst"),
            category="Tables",
            labels={"table": name, "format": kind},
        )
        for kind, ending in {"csv": "csv", "markdown": "md", "latex": "tex"}.items()
    }


def figure_file(name):
    caption = str(ROOT / f"workflow/report/{name}.rst")
    path = f"{RUN}/figures/{name}.png"
    return report(path, caption=caption, category="Figures", labels={"figure": name})


def no_certification(wildcards):
    with one_line_errors():
        raise InputError("this target needs the section `certification`; see docs/config.md")


def study_files(wildcards):
    """The user's own, so that a change in any of them is certified again."""
    named = map(Path, CONFIG.certification.paths)
    files = [path for given in named for path in (given, *given.rglob("*")) if path.is_file()]
    return [str(max(files, key=lambda path: path.stat().st_mtime))] if files else []


def study_plan():
    """It is known only once the study has been split."""
    return json.loads(Path(checkpoints.split_study.get().output.folder, "plan.json").read_text())


def study_proxy(wildcards):
    own = [STUDY_BANK] if study_plan()["bank_solves"] else []
    return [CONFIG.certification.proxy] if CONFIG.certification.proxy else own


def study_parts(kind, is_wanted=True):
    def paths(wildcards):
        shards = range(study_plan()["shards"] if is_wanted else 0)
        return expand(STUDY_PART, kind=kind, shard=shards)

    return paths


def study_extras(pattern):
    """The further files that the config asks for, by the name that a stage knows them by."""
    settings = CONFIG.certification
    wanted = {"dispatches": settings.save_dispatch, "certificates": settings.certificates}
    return {kind: pattern.replace("{kind}", kind) for kind in wanted if wanted[kind]}


def study_resource(name, solves):
    """`solves` gives the most that the job can take, from the plan."""

    def amount(wildcards, threads, attempt):
        plan = study_plan()
        needed = certification_needs(CONFIG.certification, plan["buses"], solves(plan), threads)
        return needed.on_attempt(attempt)[name]

    return amount


def shard_solves(plan):
    """A bound from a proxy, with its check, counts as a twentieth of a solve."""
    settings = CONFIG.certification
    has_proxy = settings.proxy or plan["bank_solves"]
    return settings.shard_size / (20 if has_proxy else 1)
