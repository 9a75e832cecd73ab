"""The finished work of a long run, so that the same run need not do it again after a kill.

Work is filed under a digest of its inputs and of our code. So a run whose inputs have changed
reuses only what still holds. The file is a log that is only appended to,
and a torn end is cut off.
"""

import hashlib
import io
import json
import logging
import os
import pickle
import struct
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from dualproxy import clock
from dualproxy.files.checkpoints import only_progress_at_stake
from dualproxy.files.output.writing import PRINTED
from dualproxy.installed import package_digest

Work = TypeVar("Work")
_log = logging.getLogger(__name__)

# A run that is younger than this has nothing worth keeping, and touches no disk.
_PATIENCE_SECONDS = 1.0
_FORGOTTEN_AFTER_SECONDS = 30 * 24 * 3600
_HEAD = struct.Struct("<32s32sQ")  # the work's key, and its bytes' checksum and length
_OF_NUMPY = {"_frombuffer", "_reconstruct", "dtype", "ndarray", "scalar"}


class Journal:
    """Threads may share it. One that fails, or is in use, keeps nothing and harms nothing."""

    def __init__(self, path: Path, job: str, records: Collection[type]) -> None:
        self._path, self._job, self._records = path, job, records
        self._began, self._turn = clock.now(), threading.Lock()
        self._owner = FileLock(f"{path}.lock", timeout=0, thread_local=False)
        self._file: BinaryIO | None = None
        self._is_keeping, self._outlives_run = True, False
        self._earlier: dict[bytes, tuple[int, int]] = {}  # where each key's bytes lie
        self._has_resumed = False
        if os.path.exists(path):
            self._open()

    def kept(
        self,
        step: str,
        inputs: Iterable[NDArray[Any]],
        work: Callable[[], Work],
        cut_short: threading.Event | None = None,
    ) -> Work:
        """What `work` gives, or gave to an earlier run for the same step and inputs.

        It is not kept if `cut_short` is set by the time that it ends.
        """
        key = cache(lambda: self._key(step, inputs))
        if self._earlier and (place := self._earlier.get(key())):
            with suppress(pickle.UnpicklingError, OSError):
                return self._read(*place)
        done = work()
        is_whole = cut_short is None or not cut_short.is_set()
        if is_whole and self._would_keep() and clock.now() - self._began >= _PATIENCE_SECONDS:
            self._append(key(), pickle.dumps(done))
        return done

    def path_for(self, step: str, inputs: Iterable[NDArray[Any]]) -> Path | None:
        """A file for work that keeps its own progress. It goes when the journal does."""
        name = self._key(step, inputs).hex()[:16]
        with self._turn:
            return Path(f"{self._path}.{name}") if self._open() else None

    def outlive_the_run(self) -> None:
        """For a run that will end well, but with work left to do."""
        self._outlives_run = True

    def close(self, is_finished: bool) -> None:
        with self._turn:
            self._is_keeping, self._earlier = False, {}
            if self._file is None:
                return
            is_spent = is_finished and not self._outlives_run
            with suppress(OSError):  # it tries again to write what has failed before
                self._file.close()
            self._file = None
            with suppress(OSError):
                for path in self._path.parent.iterdir():
                    is_own = path.name.startswith(self._path.name)
                    if is_own and (is_spent or path.suffix == ".lock"):
                        path.unlink(missing_ok=True)
            self._owner.release()

    def _would_keep(self) -> bool:
        # The flag is down while another thread writes, so it is read in turn.
        with self._turn:
            return self._is_keeping

    def _key(self, step: str, inputs: Iterable[NDArray[Any]]) -> bytes:
        sha = hashlib.sha256(f"{package_digest()} {self._job} {step}".encode())
        for array in inputs:
            plain = np.ascontiguousarray(array.astype(str) if array.dtype == object else array)
            sha.update(f"{plain.dtype}{plain.shape}".encode() + plain.tobytes())
        return sha.digest()

    def _open(self) -> bool:
        if self._file is None and self._is_keeping:
            self._is_keeping = False
            # Another run may own it, and some file systems have no locks.
            with only_progress_at_stake(self._path), suppress(Timeout, NotImplementedError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._owner.acquire()
                self._file = self._path.open("a+b")
                self._file.truncate(self._index(self._file))
                self._is_keeping = True
        return self._file is not None

    def _index(self, file: BinaryIO) -> int:
        """Notes where each sound entry lies, and gives the end of the last."""
        size, end = file.seek(0, os.SEEK_END), file.seek(0)
        while len(head := file.read(_HEAD.size)) == _HEAD.size:
            key, checksum, length = _HEAD.unpack(head)
            if length > size or hashlib.sha256(key + file.read(length)).digest() != checksum:
                break
            self._earlier[key], end = (end + _HEAD.size, length), file.tell()
        return end

    def _read(self, start: int, length: int) -> Any:
        assert self._file is not None
        with self._turn:
            if not self._has_resumed:
                self._has_resumed = True
                _log.info(f"Going on from the work that an earlier run kept in {self._path}.")
        data = os.pread(self._file.fileno(), length, start)
        return _Unpickler(data, self._records).load()

    def _append(self, key: bytes, data: bytes) -> None:
        head = _HEAD.pack(key, hashlib.sha256(key + data).digest(), len(data))
        with self._turn:
            if self._open() and self._is_keeping and self._file:
                self._is_keeping = False
                with only_progress_at_stake(self._path):
                    self._file.write(head + data)
                    self._file.flush()
                    self._is_keeping = True


@contextmanager
def journal_for(
    output: str | Path | None, job: Mapping[str, Any], records: Collection[type]
) -> Iterator[Journal]:
    """Lies beside the output, or else in the user's cache, until the block ends without an error.

    Args:
        output: the run's table, if it goes to a file.
        job: all settings that the work depends on, as JSON.
        records: the classes that the work is made of, besides arrays and Python's own.
    """
    name = hashlib.sha256(json.dumps(job, default=str).encode()).hexdigest()[:16]
    if output in (None, PRINTED):
        path = _cache_folder() / f"{name}.journal"
    else:
        path = Path(str(output)).with_name(f".{Path(str(output)).name}.journal")
    journal, is_finished = Journal(path, name, records), False
    try:
        yield journal
        is_finished = True
    finally:
        journal.close(is_finished)


class _Unpickler(pickle.Unpickler):
    """Builds arrays and the given records, and refuses to import anything else."""

    def __init__(self, data: bytes, records: Collection[type]) -> None:
        super().__init__(io.BytesIO(data))
        self._allowed = {(record.__module__, record.__name__) for record in records}

    def find_class(self, module: str, name: str) -> Any:
        is_numpys = module.split(".")[0] == "numpy" and name in _OF_NUMPY
        if not (is_numpys or (module, name) in self._allowed):
            raise pickle.UnpicklingError(f"a journal may not hold {module}.{name}")
        return super().find_class(module, name)


def _cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "dualproxy")
    with suppress(OSError):
        for path in folder.glob("*.journal*"):
            if time.time() - path.stat().st_mtime > _FORGOTTEN_AFTER_SECONDS:
                path.unlink()
    return folder
