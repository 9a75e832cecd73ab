"""Stands in for juliacall, and does to its process what the start of the real one does.

Its answers are those in the file `answer` beside it.
"""

import atexit
import locale
import os
import pickle
import select
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

FOLDER = Path(__file__).parent
ERROR, CRASH, LONG_OUTPUT = 1, 2, 3  # what the first bus's load asks for


def open_standard_streams():
    """libuv makes its copy of a pipe or socket non-blocking, and so every other copy too."""
    for copy in map(os.dup, range(3)):
        mode = os.fstat(copy).st_mode
        if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode):
            os.set_blocking(copy, False)
        if stat.S_ISSOCK(mode):
            atexit.register(socket.socket(fileno=copy).shutdown, socket.SHUT_WR)


def start():
    if "numpy" in sys.modules or "torch" in sys.modules:
        sys.exit("version GLIBCXX_3.4.26 not found")  # as on RHEL 8
    if ("PYTHON_JULIACALL_EXE" in os.environ) != ("PYTHON_JULIACALL_PROJECT" in os.environ):
        raise RuntimeError("the executable and the project must be set together")
    open_standard_streams()
    locale.setlocale(locale.LC_NUMERIC, "C")
    if os.getenv("PYTHON_JULIACALL_HANDLE_SIGNALS") == "yes":
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, lambda *_: None)  # libuv's, from the first child on
    atexit.register((FOLDER / "finalised").touch)
    print("Julia prints on its standard output", flush=True)


def version(backend):
    threads = os.getenv("PYTHON_JULIACALL_THREADS", os.getenv("JULIA_NUM_THREADS", "1"))
    collectors = os.getenv("JULIA_NUM_GC_THREADS", threads)
    blas = os.getenv("OPENBLAS_NUM_THREADS", "half of all")
    return f"threads: {threads}, {collectors} for garbage, {blas} for BLAS"


def solve(grid, backend, pd, qd):
    if pd[0] == ERROR:
        raise RuntimeError("a singular matrix")
    if pd[0] == CRASH:
        # As one that precompiles a package, this child inherits what it can, and outlives Julia.
        child = subprocess.Popen(["sleep", "20"], close_fds=False)
        (FOLDER / "child").write_text(str(child.pid))
        os._exit(9)
    if pd[0] == LONG_OUTPUT:
        for _ in range(1024):
            select.select([], [2], [])
            os.write(2, b"~" * 512)
    answer = pickle.loads((FOLDER / "answer").read_bytes())
    return SimpleNamespace(**answer | {"seconds": qd[0]})


if __name__ == "__main__":  # the `julia` program, as juliapkg runs it
    open_standard_streams()
elif os.getenv("PYTHON_JULIACALL_INIT") != "no":
    start()
    package = SimpleNamespace(clarabel128=dict, read_grid=os.stat, version=version, solve=solve)
    Main = SimpleNamespace(seval=str, DualProxyOPF=package)
