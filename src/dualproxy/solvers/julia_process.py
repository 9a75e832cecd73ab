"""Starts julia_worker.py, and sends it requests.

Julia makes its standard streams non-blocking, and with them every copy that another process holds.
So it shares none of ours, and requests have a channel of their own.
"""

import os
import subprocess
import sys
import threading
import weakref
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

from dualproxy.solvers import julia_worker

_SETTINGS = {
    # A second thread could crash Julia, whose signal handling is off. It would also make the
    # solvers' times no longer those of one core.
    "PYTHON_JULIACALL_THREADS": "1",
    "JULIA_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHON_JULIACALL_HANDLE_SIGNALS": "no",
    # A Python that runs within Julia has this set to "no".
    "PYTHON_JULIACALL_INIT": "yes",
}


class RequestFailed(Exception):
    """Julia raised an error, and lives on."""


class JuliaEnded(Exception):
    """Julia's process is gone."""


class JuliaProcess:
    def __init__(self, variables: dict[str, str]) -> None:
        """`variables` are its environment, which names the Julia and the project to use."""
        environment = variables | _SETTINGS
        environment.pop("JULIA_NUM_GC_THREADS", None)
        # It finds the packages that we find. -P keeps its own folder off that path.
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._channel, far_end = Pipe()
        with far_end:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", julia_worker.__file__, str(far_end.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
                pass_fds=[far_end.fileno()],
                env=environment,
            )
        relay = threading.Thread(target=_relay, args=[self._process.stdout], daemon=True)
        relay.start()
        self._turn = threading.Lock()
        self.stop = weakref.finalize(self, _stop, self._process, self._channel, relay)

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def ask(self, request: str, *arguments: Any) -> Any:
        """The result of that method of `julia_worker.Session`. Threads take turns."""
        with self._turn:
            try:
                self._channel.send((request, arguments))
                result, error = self._channel.recv()
            except (OSError, EOFError):
                self.stop()
                status = self._process.returncode
                raise JuliaEnded(f"its process ended with status {status}") from None
            except BaseException:
                # After Ctrl-C, the reply to this request would be taken for that to the next.
                self._process.kill()
                self.stop()
                raise
        if error is not None:
            raise RequestFailed(error)
        return result


def _relay(output: Any) -> None:
    """To our standard error. If that is closed we read on, or Julia would wait for us."""
    with output:
        while text := output.read(1 << 16):
            with suppress(OSError):
                while text:
                    text = text[os.write(2, text) :]


def _stop(process: subprocess.Popen[bytes], channel: Connection, relay: threading.Thread) -> None:
    """The end of its channel lets Julia finish in order, and Mosek give its licence back."""
    channel.close()
    with suppress(subprocess.TimeoutExpired):
        process.wait(10)
    process.kill()
    process.wait()
    relay.join(1)  # no longer, since a child of Julia's may hold its output open
