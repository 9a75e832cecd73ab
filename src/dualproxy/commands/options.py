"""Options that several commands share."""

from typing import Any

from dualproxy.errors import InputError
from dualproxy.solvers.kinds import kind_named


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def refuse(owner: str, **options: Any) -> None:
    """An option that would have no effect is a mistake."""
    if names := given(**options):
        raise InputError(f"{owner} takes no {' or '.join(names)}")


def refuse_soc_options(relaxation: str, **options: Any) -> None:
    taken = kind_named(relaxation).options
    others = {name: value for name, value in options.items() if name not in taken}
    refuse(f"the relaxation {relaxation}", **others)
