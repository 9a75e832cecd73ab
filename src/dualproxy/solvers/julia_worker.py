"""The process that Julia runs in. It answers requests on a channel of its own, until that ends.

Julia must be loaded before NumPy, which would bring in the system's libstdc++: on RHEL 8 that is
too old for Julia (PythonCall.jl issue 437). So nothing here imports NumPy, or any other part of
dualproxy, at the top.
"""

import importlib
import os
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any


class Session:
    """Each public method is a request. Only plain Python values go in and out."""

    def resolve(self, versions: str, packages: dict[str, dict[str, Any]]) -> tuple[str, str]:
        """Installs Julia and these packages if need be. Gives the executable and the project."""
        juliapkg = importlib.import_module("juliapkg")
        juliapkg.require_julia(versions)  # or it installs the newest
        for name, details in packages.items():
            juliapkg.add(name, **details)
        try:
            return juliapkg.executable(), juliapkg.project()
        except subprocess.CalledProcessError:
            # Its text is the whole script, and says nothing of the cause.
            raise RuntimeError("see its output above") from None

    def start(self, with_mosek: bool) -> None:
        self._main = importlib.import_module("juliacall").Main
        self._main.seval("import DualProxyOPF")
        if with_mosek:
            self._main.seval("import Mosek, MosekTools")
        self._package = self._main.DualProxyOPF
        self._with_mosek = with_mosek
        self._problems: list[tuple[Any, Any]] = []

    def pose(self, case: str, settings: dict[str, Any]) -> tuple[int, str]:
        """Reads a case file. Gives the problem's number, and the solver's version."""
        if self._with_mosek:
            backend = self._package.float64(self._main.seval("Mosek.Optimizer"), settings)
        else:
            backend = self._package.clarabel128(settings)
        self._problems.append((self._package.read_grid(case), backend))
        return len(self._problems) - 1, str(self._package.version(backend))

    def solve(self, problem: int, pd: list[float], qd: list[float]) -> dict[str, Any]:
        import numpy as np

        answer = self._package.solve(*self._problems[problem], np.array(pd), np.array(qd))
        return {
            "status": str(answer.status),
            "termination": str(answer.termination),
            "objective": float(answer.objective),
            "dual_objective": float(answer.dual_objective),
            "seconds": float(answer.seconds),
            "iterations": int(answer.iterations),
            "vectors": {
                str(name): np.array(values, np.float64).tolist()
                for name, values in answer.vectors.items()
            },
        }


def serve(channel: Connection) -> None:
    """Each reply is a result and None, or None and an error's text."""
    # If Julia's children held the channel open, nobody would notice that Julia had crashed.
    os.set_inheritable(channel.fileno(), False)
    # Ctrl-C is for the parent, which ends us if we are busy. Children would inherit SIG_IGN.
    signal.signal(signal.SIGINT, lambda *_: None)
    session = Session()
    with suppress(EOFError, OSError):
        while True:
            request, arguments = channel.recv()
            reply: tuple[Any, str | None]
            try:
                reply = getattr(session, request)(*arguments), None
            except Exception as error:
                reply = None, str(error) or type(error).__name__
            channel.send(reply)


if __name__ == "__main__":
    serve(Connection(int(sys.argv[1])))
