"""A checked copy of each system's case file."""

import hashlib
from pathlib import Path
from urllib.request import urlopen

from dualproxy.errors import InputError
from dualproxy.files.atomic import atomic_path
from dualproxy.files.cases.matrices import MAX_CASE_BYTES
from dualproxy.files.opening import case_path, read_case
from dualproxy.relaxations.soc.relaxation import relax


def copy_case(*, source: str, is_url: bool, sha256: str | None, case: str, **_: object) -> None:
    """The rule's other inputs only make it wait, or run again."""
    if is_url:
        try:
            with urlopen(source, timeout=60) as response:
                content = response.read(MAX_CASE_BYTES + 1)
        except OSError as error:
            raise InputError(f"{source}: cannot be fetched ({error})") from error
    else:
        if case_path(source).is_dir():
            raise InputError(f"{source}: a folder; the workflow needs a case in one file")
        relax(read_case(source))
        content = case_path(source).read_bytes()
    found = hashlib.sha256(content).hexdigest()
    if sha256 and found != sha256.lower():
        raise InputError(f"{source}: its SHA-256 is {found}, not the config's {sha256}")
    with atomic_path(case) as scratch:
        scratch.write_bytes(content)
        if is_url:
            try:
                relax(read_case(scratch))
            except InputError as error:
                raise InputError(str(error).replace(str(scratch), source)) from None


def file_sha256(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
