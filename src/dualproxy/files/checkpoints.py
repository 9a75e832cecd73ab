"""Where a long job keeps its progress."""

import glob
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def checkpoint_for(output: str | Path | None, code: str) -> Iterator[Path | None]:
    """A path that outlives a failed job, and that other code never takes for its own."""
    if not output:
        yield None
        return
    path = Path(output)
    yield path.with_name(f".{path.name}.{code}.checkpoint")
    for finished in path.parent.glob(f".{glob.escape(path.name)}.*.checkpoint"):
        finished.unlink()


@contextmanager
def only_progress_at_stake(path: Path) -> Iterator[None]:
    """A failure to keep progress in that file is no reason to lose the job too."""
    try:
        yield
    except OSError as error:
        cause = f"{path}: {error.strerror or error}; the work goes on, but would not survive a stop"
        warnings.warn(cause, stacklevel=1)
