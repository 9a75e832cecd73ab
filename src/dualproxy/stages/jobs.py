"""Which function each rule runs, and the code that its outputs depend on."""

import importlib
import inspect
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from dualproxy.errors import DualproxyError, InputWarning
from dualproxy.files.bundled import PACKAGE
from dualproxy.stages.code_version import code_version

# Modules are imported only by the job that needs them, so a solve never loads PyTorch.
STAGE_MODULES = {
    "julia_setup": "dualproxy.stages.julia",
    "copy_case": "dualproxy.stages.cases",
    "sample_loads": "dualproxy.stages.loads",
    "solve_shard": "dualproxy.stages.solves",
    "index_dataset": "dualproxy.stages.index",
    "climb_start": "dualproxy.stages.start",
    "train_dcp": "dualproxy.stages.training",
    "fill_bank": "dualproxy.stages.bank",
    "evaluate_proxies": "dualproxy.stages.evaluation",
    "evaluate_baseline": "dualproxy.stages.baseline",
    "time_system": "dualproxy.stages.timing",
    "systems_table": "dualproxy.stages.systems_table",
    "violation_table": "dualproxy.stages.violation_table",
    "gap_table": "dualproxy.stages.gap_table",
    "timing_table": "dualproxy.stages.timing_table",
    "figures": "dualproxy.stages.figures",
    "pose_sdp": "dualproxy.stages.sdp_bank",
    "solve_sdp_shard": "dualproxy.stages.sdp_bank",
    "join_sdp_bank": "dualproxy.stages.sdp_bank",
    "evaluate_sdp_bank": "dualproxy.stages.evaluation",
    "solve_ac_shard": "dualproxy.stages.ac_solves",
    "ac_gap_table": "dualproxy.stages.ac_gap_table",
    "time_dispatch": "dualproxy.stages.dispatch_table",
    "dispatch_table": "dualproxy.stages.dispatch_table",
    "split_study": "dualproxy.stages.certification",
    "fit_study_bank": "dualproxy.stages.certification",
    "certify_shard": "dualproxy.stages.certification",
    "certification": "dualproxy.stages.certification",
}


def stage_code(rule: str) -> str:
    return code_version(STAGE_MODULES[rule])


def run_job(job: Any) -> None:
    """Run a Snakemake job. All that it prints goes to its log; warnings and errors are shown."""
    tell = _redirect_output(job.log[0])
    _tell_input_warnings(tell)
    _keep_pyarrow_from_pandas()
    if job.resources.get("gpu"):
        os.environ["DUALPROXY_GPU_RESERVED"] = "1"  # see proxies/neural/devices.py
    try:
        _require_package(job.config["package"])
        _call_stage(job)
    except DualproxyError as error:
        tell(f"error: {error}")
        sys.exit(1)
    except Exception as error:
        traceback.print_exc()
        tell(f"error: {type(error).__name__}: {error}")
        sys.exit(1)


def _keep_pyarrow_from_pandas() -> None:
    """PyArrow imports pandas wherever it is installed, which is a third of a short job's time.
    It looks only once, so pandas is hidden just while it does."""
    import pyarrow

    hidden = _HiddenPandas()
    sys.meta_path.insert(0, hidden)
    pyarrow.array([0])
    sys.meta_path.remove(hidden)


class _HiddenPandas:
    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name=name)


def _call_stage(job: Any) -> None:
    arguments = dict([*job.input.items(), *job.output.items(), *job.params.items()])
    optional = {"threads": job.threads, "code": arguments.pop("code")}
    stage = getattr(importlib.import_module(STAGE_MODULES[job.rule]), job.rule)
    wanted = inspect.signature(stage).parameters
    stage(**arguments, **{name: optional[name] for name in optional.keys() & wanted})


def _require_package(stamped: str) -> None:
    """Outputs are stamped with the version of the code that Snakemake itself has imported."""
    if not PACKAGE.samefile(stamped):
        raise DualproxyError(
            f"this job would run the dualproxy in {PACKAGE}, but Snakemake has the one in "
            f"{stamped}; uninstall the first from the job's environment"
        )


def _redirect_output(log_path: str) -> Callable[[str], None]:
    """Gives a function that puts one line in the log and sees that the user gets it too."""
    console = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    with open(log_path, "w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
            stream.reconfigure(encoding="utf-8", line_buffering=True)  # type: ignore[union-attr]
    logging.basicConfig(format="%(message)s")
    logging.getLogger("dualproxy").setLevel(logging.INFO)
    os.environ.setdefault("TQDM_DISABLE", "1")  # a progress bar only garbles a log

    def tell(message: str) -> None:
        line = " ".join(message.splitlines())
        print(line)
        # `dualproxy run` takes it from the log, which reaches it from a cluster's nodes too.
        if "DUALPROXY_CONSOLE_READS_JOB_LOGS" not in os.environ:
            print(line, file=console)

    return tell


def _tell_input_warnings(tell: Callable[[str], None]) -> None:
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, InputWarning):
            tell(f"warning: {message}")
        else:
            show_other(message, category, *rest, **named)

    warnings.showwarning = show
