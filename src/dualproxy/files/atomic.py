"""Files that appear whole or not at all."""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block ends without an error."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name says whose it is, so that what a killed process left behind can be removed.
    owner = hashlib.sha256(os.fsencode(f"{os.uname().nodename}/{path.name}")).hexdigest()[:16]
    for earlier in path.parent.glob(f".{owner}-*-*.partial"):
        with suppress(ValueError, OSError):
            if not psutil.pid_exists(int(earlier.name.split("-")[1])):
                earlier.unlink()
    scratch = path.with_name(f".{owner}-{os.getpid()}-{uuid.uuid4().hex}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
