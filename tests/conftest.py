import os
import signal
from pathlib import Path

# Tests run side by side, and threads that wait for each other on shared cores are very slow.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest

import dualproxy
from dualproxy.cli import main

# Under `nohup` or in a script's background, Ctrl-C is ignored, here and in every child.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Interrupted runs keep their journals there."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    return DATA


@pytest.fixture(scope="session")
def bank14(tmp_path_factory):
    path = tmp_path_factory.mktemp("bank") / "ieee14.safetensors"
    dualproxy.fit("ieee14", solves=24, output=path)
    return path


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in a scratch folder: gives its exit code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run
