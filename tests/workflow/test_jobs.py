"""What surrounds a stage: its code's version, its log, and what the console shows of it."""

import subprocess
import sys

import pytest

from dualproxy.files.bundled import PACKAGE
from dualproxy.stages import code_version
from workflows import TINY, dualproxy_run

# Runs the function `stage` of this script as a job.
JOB = """
import os, sys, warnings
from types import SimpleNamespace
import dualproxy
from dualproxy.stages import jobs

def stage():
    print("chatter", file=sys.stderr)
    {body}

jobs.STAGE_MODULES["stage"] = "__main__"
jobs.run_job(SimpleNamespace(
    rule="stage", input={{}}, output={{}}, params={{"code": ""}}, threads=1, log=["log"],
    resources={resources}, config={{"package": {package!r}}},
))
"""


def job(folder, body, resources="{}", package=PACKAGE):
    script = JOB.format(body=body, resources=resources, package=str(package))
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True
    )
    return done.returncode, done.stderr, (folder / "log").read_text()


@pytest.mark.slow
def test_only_warnings_and_errors_leave_the_log(tmp_path):
    body = "warnings.warn('odd', dualproxy.InputWarning); 1 / 0"
    code, console, log = job(tmp_path, body)
    assert (code, console) == (1, "warning: odd\nerror: ZeroDivisionError: division by zero\n")
    assert log.startswith("chatter\nwarning: odd\nTraceback")


@pytest.mark.slow
def test_a_job_knows_that_it_was_given_a_gpu(tmp_path):
    body = "print('DUALPROXY_GPU_RESERVED' in os.environ)"
    assert job(tmp_path, body, "{'gpu': 1}")[2].endswith("True\n")
    assert job(tmp_path, body)[2].endswith("False\n")


@pytest.mark.slow
def test_a_job_imports_pandas_only_if_it_asks_for_it(tmp_path):
    body = "import pyarrow; pyarrow.array([1.0]).to_numpy(); print('pandas' in sys.modules)"
    code, _, log = job(tmp_path, f"{body}; import pandas")
    assert (code, log) == (0, "chatter\nFalse\n")


@pytest.mark.slow
def test_a_job_refuses_to_run_another_copy_of_the_code(tmp_path):
    code, console, log = job(tmp_path, "pass", package=tmp_path)
    assert code == 1
    assert console.startswith("error: this job would run the dualproxy in")
    assert "chatter" not in log


@pytest.mark.slow
def test_a_failed_job_is_told_in_two_lines(tmp_path):
    config = TINY | {"systems": {"mine": {"case": "ieee14", "sha256": "0" * 64}}}
    code, _, complaints = dualproxy_run(tmp_path, config, "datasets")
    _, error, where = complaints.splitlines()
    assert code == 1
    assert error.startswith("error: ieee14: its SHA-256 is")
    assert where == "copy_case mine failed; see results/tiny/logs/copy_case/mine.log"


@pytest.mark.slow
def test_a_dry_run_shows_snakemakes_own_output(tmp_path):
    code, printed, _ = dualproxy_run(tmp_path, TINY, "datasets", "--dry-run")
    assert code == 0
    assert "rule solve_shard:" in printed


@pytest.mark.parametrize(
    ("statement", "edited"),
    [
        ("import dualproxy.inner.leaf", "inner/leaf.py"),
        ("import dualproxy.inner.leaf as leaf", "inner/__init__.py"),
        ("from dualproxy import inner", "inner/__init__.py"),
        ("from dualproxy.inner import name", "inner/reexported.py"),
        ("from .inner import leaf", "inner/leaf.py"),
        ("from dualproxy import _native", "COMPLETION_SOURCE"),
        ("from dualproxy._native import PowerFlow", "AC_SOURCE"),
    ],
)
def test_the_version_follows_every_form_of_import(tmp_path, monkeypatch, statement, edited):
    def version():
        code_version._parse.cache_clear()
        digest = code_version.code_version.__wrapped__("dualproxy.stage")
        code_version._parse.cache_clear()
        return digest

    monkeypatch.setattr(code_version, "PACKAGE", tmp_path)
    (tmp_path / "inner").mkdir()
    (tmp_path / "stage.py").write_text(statement)
    (tmp_path / "inner/__init__.py").write_text("from .reexported import name")
    for name in ("leaf", "reexported", "unused"):
        (tmp_path / f"inner/{name}.py").touch()
    before = version()
    (tmp_path / "inner/unused.py").write_text("changed = True")
    assert version() == before
    if edited.endswith(".py"):
        (tmp_path / edited).write_text("changed = True")
    else:
        monkeypatch.setattr(code_version._native, edited, "changed")
    assert version() != before


def test_the_map_of_native_sources_names_modules_that_exist():
    assert all(map(code_version._parse, code_version._NATIVE_SOURCES))
