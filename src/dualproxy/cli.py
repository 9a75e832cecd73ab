"""The command line. Each command imports what it needs, so that `--help` is quick."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dualproxy
from dualproxy.commands.arguments import argument_parser
from dualproxy.errors import DualproxyError, InputWarning

_TABLE = (".csv", ".parquet")
_FILES = (
    *("case", "proxy", "loads", "dispatch", "costs", "outages", "generators"),
    *("certificates", "output", "save_bank", "save_dispatch", "report"),
)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # As an exception, a kill removes scratch files on its way out.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = _show_warning_once()
            if arguments[:1] == ["run"] and arguments[1:] not in (["-h"], ["--help"]):
                return dualproxy.run(arguments[1:])
            options = vars(argument_parser().parse_args(arguments))
            _COMMANDS[options.pop("command")](**options)
            return 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except (DualproxyError, OSError) as error:
        print(f"error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _show_warning_once() -> Any:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    return show


def _check_outputs(options: dict[str, Any], **endings: tuple[str, ...]) -> None:
    from dualproxy.files.output.writing import require_writable

    for name, allowed in endings.items():
        if options[name]:
            # A bank may be grown in place.
            apart = {name, "proxy"} if name == "save_bank" else {name}
            others = (options.get(key) for key in _FILES if key not in apart)
            require_writable(options[name], allowed, others)


def _write(output: Path | None, batches: Iterable[Any]) -> None:
    """Each batch is a named tuple of columns. Those that are None are left out."""
    from dualproxy.files.output.writing import write_results

    columns = (batch._asdict().items() for batch in batches)
    write_results(output, ({k: v for k, v in items if v is not None} for items in columns))


def _certify(**options: Any) -> None:
    from dualproxy.ac.check import DEFAULT_TOLERANCE
    from dualproxy.commands.certify import Certifier

    pages, parquet = (".html", ".htm"), (".parquet",)
    _check_outputs(options, output=_TABLE, save_dispatch=_TABLE, report=pages, certificates=parquet)
    # With the table on standard output, the words must not get into a pipe.
    say = partial(print, file=sys.stdout if options["output"] else sys.stderr, flush=True)
    job = Certifier(
        options["case"],
        options["dispatch"],
        options["loads"],
        {name: options[name] for name in ("outages", "generators", "decimal")},
        proxy=options["proxy"],
        relaxation=options.get("relaxation"),
        repair=options["repair"],
        tolerance=DEFAULT_TOLERANCE if options["tolerance"] is None else options["tolerance"],
        say=say,
    )
    files = (options[name] for name in ("save_dispatch", "certificates", "report"))
    _write(options["output"], job.batches(*files))
    sys.stdout.flush()
    say(job.summary.text())
    if job.repair:
        say(f"{job.repaired} were repaired.")


def _dispatch(**options: Any) -> None:
    from dualproxy.commands.dispatch import as_table, dispatch_batches
    from dualproxy.commands.options import open_case
    from dualproxy.files.output.writing import write_results

    _check_outputs(options, output=_TABLE)
    output, loads = options.pop("output"), options.pop("loads")
    network, dataset = open_case(options.pop("case"))
    batches = dispatch_batches(network, dataset if loads is None else loads, **options)
    tables = (as_table(network, batch) for batch in batches)
    if output is None:
        tables = (
            {name: table[name] for name in ("instance", "status", "cost")} for table in tables
        )
    write_results(output, tables)


def _solve(**options: Any) -> None:
    _check_outputs(options, output=_TABLE, certificates=(".parquet",))
    output = options.pop("output")
    _write(output, [dualproxy.solve(**options)])


def _fit(**options: Any) -> None:
    _check_outputs(options, output=())
    dualproxy.fit(**options)


def _bound(**options: Any) -> None:
    from dualproxy.commands.bound import bound_batches

    _check_outputs(options, output=_TABLE, certificates=(".parquet",), save_bank=())
    output = options.pop("output")
    _write(output, bound_batches(options.pop("proxy"), **options))


def _verify(**options: Any) -> None:
    _check_outputs(options, output=_TABLE)
    output = options.pop("output")
    verdicts = dualproxy.verify(**options)
    _write(output, [verdicts])
    if rejected := int((~verdicts.valid).sum()):
        count = len(verdicts.valid)
        raise DualproxyError(f"{options['certificates']}: {rejected} of {count} are rejected")


_COMMANDS = {
    "certify": _certify,
    "dispatch": _dispatch,
    "solve": _solve,
    "fit": _fit,
    "bound": _bound,
    "verify": _verify,
}
