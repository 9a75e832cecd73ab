"""Warnings for a run of `certify` that is right, but probably not what its user wanted."""

import shlex
import warnings
from collections.abc import Mapping
from pathlib import Path

from dualproxy import display
from dualproxy.bounding.sources import BoundSource
from dualproxy.errors import InputWarning
from dualproxy.files.opening import Case
from dualproxy.files.study import Study
from dualproxy.report.certification import Summary
from dualproxy.solvers.kinds import kind_of

# In percent. The SDP's own gap is seldom this large, and the SOC relaxation's usually is.
_LARGE_GAP = 0.25


def warn_of_own_solution(study: Study) -> None:
    case = study.case
    if study.dispatch_origin is not None or case.solution is None:
        return
    if case.argument is None:
        how = "give it as the dispatch too: dualproxy.certify(case, case)"
    else:
        how = f"run `dualproxy certify {_typed(case)} {_typed(case)}`"
    message = f"{case.name} holds a solution, but Ipopt's dispatch is certified; for its own, {how}"
    warnings.warn(message, InputWarning, stacklevel=2)


def warn_of_weak_proxy(case: Case, source: BoundSource, summary: Summary) -> None:
    is_soc_proxy = kind_of(source.relaxation).is_quick and not source.solves
    if is_soc_proxy and summary.mean_gap > _LARGE_GAP:
        warnings.warn(
            "the proxy is of the SOC relaxation, which alone can leave gaps of 1% and more, so the "
            "dispatches may be far better than they look; for tighter bounds, use the proxy from "
            f"`dualproxy fit {_typed(case)} --relaxation sdp -o PROXY`",
            InputWarning,
            stacklevel=2,
        )


def command_for(name: str, case: Case, loads: object, options: Mapping[str, object]) -> str:
    """A command on the same instances. What was given as an object is named in capitals."""

    def typed(value: object, placeholder: str) -> str:
        return shlex.quote(str(value)) if isinstance(value, str | Path) else placeholder

    words = [_typed(case)] + ([] if loads is None else [typed(loads, "LOADS")])
    words += [
        f"{flag} {typed(given, 'FILE')}" for flag, given in options.items() if given is not None
    ]
    return display.printable(f"dualproxy {name} {' '.join(words)}")


def _typed(case: Case) -> str:
    return "CASE" if case.argument is None else shlex.quote(case.argument)
