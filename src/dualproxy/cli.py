"""The command line. Each command imports what it needs, so that `--help` is quick."""

import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import dualproxy
from dualproxy.commands.arguments import argument_parser
from dualproxy.errors import DualproxyError, InputWarning, OddNameWarning


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs one command, by default that of this process, and gives its exit code."""
    if arguments is not None:
        return _exit_code(list(arguments))
    try:
        code = _exit_code(sys.argv[1:])
    except SystemExit as stop:
        if not isinstance(stop.code, int):
            raise
        code = stop.code
    others = set(threading.enumerate()) - {threading.current_thread()}
    if any(thread.name.startswith("ThreadPoolExecutor") for thread in others):
        # Python would wait for solves that are no longer wanted, which can take minutes.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    return code


def _exit_code(arguments: list[str]) -> int:
    # As an exception, a kill removes scratch files on its way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.simplefilter("error", OddNameWarning)
            warnings.showwarning = _show_warning_once()
            if arguments[:1] == ["run"] and arguments[1:] not in (["-h"], ["--help"]):
                return dualproxy.run(arguments[1:])
            options = vars(argument_parser().parse_args(arguments))
            _run_command(**{name: value for name, value in options.items() if value is not None})
            return 0
    except BrokenPipeError:
        _silence(sys.stdout)
        return 128 + signal.SIGPIPE
    except (DualproxyError, OddNameWarning, OSError) as error:
        _say(f"error: {' '.join(str(error).splitlines())}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _say(words: str, stream: TextIO) -> None:
    """If nobody listens any more, the work still goes on to its files."""
    try:
        print(words, file=stream, flush=True)
    except BrokenPipeError:
        _silence(stream)


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Speaker(logging.Handler):
    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._stream = stream

    def emit(self, record: logging.LogRecord) -> None:
        _say(record.getMessage(), self._stream)


def _show_warning_once() -> Any:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say(f"warning: {message}", sys.stderr)

    return show


@contextmanager
def _saying(stream: TextIO) -> Iterator[None]:
    """Prints what the commands log."""
    log, handler = logging.getLogger("dualproxy"), _Speaker(stream)
    before = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(before[0])
        log.propagate = before[1]


def _run_command(command: str, **options: Any) -> None:
    """Calls the public function of that name."""
    from dualproxy.files.output.writing import PRINTED

    function = getattr(dualproxy, command)
    # With the table on standard output, the words must not get into a pipe.
    words = sys.stdout if options.get("output") else sys.stderr
    options.setdefault("output", PRINTED)
    with _saying(words):
        if in_batches := getattr(function, "__wrapped__", None):
            for _ in in_batches(**options):
                pass
            return
        result = function(**options)
    if command == "verify" and (rejected := int((~result.valid).sum())):
        count = len(result.valid)
        raise DualproxyError(f"{options['certificates']}: {rejected} of {count} are rejected")
