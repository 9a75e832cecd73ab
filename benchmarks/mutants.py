"""Whether the tests notice each loosened comparison and each missing charge in the exact checks.

The tests are collected once, and run once to see which functions each of them reaches. Each mutant
then replaces one function's code in a forked process, so no file is ever changed.
"""

import argparse
import gc
import json
import os
import resource
import signal
import sys
import time
import tomllib
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import pairwise, zip_longest
from pathlib import Path
from types import FrameType, FunctionType
from typing import Any

import pytest
from _pytest.runner import runtestprotocol

from measuring import conclude, show
from mutations import Mutant, mutants_of
from sdp_measuring import Row, add_resume_option, measured

ROOT = Path(__file__).resolve().parents[1]
EXACT = ROOT / "src/dualproxy/exact"
NEAREST_TESTS = ["tests/exact", "tests/relaxations/test_sdp_verifier.py"]
# A mutant may loop for ever. It gets this many times a test's own CPU time, and this much memory.
PATIENCE, MOST_BYTES = 10, 6 << 30


def in_fork(work: Callable[[], Any]) -> Any:
    """What it returns, through JSON. None if its process dies."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            with os.fdopen(writing, "w") as pipe:
                json.dump(work(), pipe)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as pipe:
        text = pipe.read()
    os.waitpid(child, 0)
    return json.loads(text or "null")


def passes(test: pytest.Item, following: pytest.Item | None) -> bool:
    """The fixtures that the following test shares are kept."""
    return not any(report.failed for report in runtestprotocol(test, False, following))


class Campaign:
    """A plugin of pytest that takes the place of its loop over the tests."""

    def __init__(self, paths: list[Path], resume: Path | None) -> None:
        self._resume, self.rows = resume, []
        self._mutants = {
            (path.relative_to(EXACT).as_posix(), mutant.name): mutant
            for path in paths
            for mutant in mutants_of(path)
        }
        sound = tomllib.loads((ROOT / "benchmarks/sound_mutants.toml").read_text())
        self.sound = {(file, name) for file in sound for name in sound[file]}
        self.stale = {key for key in self.sound - set(self._mutants) if EXACT / key[0] in paths}
        self._kills: Counter[tuple[str, str, int]] = Counter()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        self._tests = session.items
        if not (profiles := in_fork(self._profiles)):
            pytest.exit("The tests must pass before anything is mutated.")
        self._seconds, self._reaching = profiles
        self._functions = defaultdict(list)
        for function in gc.get_objects():
            if type(function) is FunctionType:
                self._functions[_place(function.__code__)].append(function)
        gc.freeze()
        unknown = [key for key in self._mutants if key not in self.sound]
        self.rows = measured(unknown, self._fate, self._resume)
        self.rows += [
            {"file": key[0], "fate": "sound"} for key in self._mutants if key in self.sound
        ]
        return True

    def _profiles(self) -> tuple[list[float], dict[str, list[int]]] | None:
        """Each test's CPU seconds, and for each function the tests that call it."""
        seconds, reaching, codes = [], defaultdict(list), set()

        def note(frame: FrameType, *_: object) -> None:
            codes.add(frame.f_code)

        for number, (test, following) in enumerate(pairwise([*self._tests, None])):
            began = time.process_time()
            sys.settrace(note)
            has_passed = passes(test, following)
            sys.settrace(None)
            if not has_passed:
                print(f"{test.nodeid} fails.", flush=True)
                return None
            seconds.append(time.process_time() - began)
            for place in {
                _place(code) for code in codes if code.co_filename.startswith(str(EXACT))
            }:
                reaching[place].append(number)
            codes.clear()
        return seconds, reaching

    def _fate(self, file: str, name: str) -> Row:
        mutant = self._mutants[file, name]
        place = f"{EXACT / file} {mutant.function}"
        # Tests that have killed a neighbour go first, and then the quickest.
        tests = sorted(
            self._reaching.get(place, ()),
            key=lambda test: (
                self._seconds[test] / (1 + 100 * self._kills[file, mutant.function, test])
            ),
        )
        killers = in_fork(lambda: self._first_failure(mutant, EXACT / file, place, tests))
        row = {"file": file, "line": mutant.line, "name": name}
        if not killers:
            return row | {"fate": "timed out" if killers is None else "survived"}
        self._kills[file, mutant.function, killers[0]] += 1
        return row | {"fate": "killed", "by": self._tests[killers[0]].nodeid}

    def _first_failure(self, mutant: Mutant, path: Path, place: str, tests: list[int]) -> list[int]:
        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        code = mutant.code(path)
        for function in self._functions[place]:
            function.__code__ = code
        for test, following in zip_longest(tests, [self._tests[test] for test in tests[1:]]):
            signal.setitimer(signal.ITIMER_PROF, 3 + PATIENCE * self._seconds[test])
            if not passes(self._tests[test], following):
                return [test]
        return []


def _place(code: Any) -> str:
    return f"{code.co_filename} {code.co_qualname}"


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("files", nargs="*", type=Path, help="by default, all of src/dualproxy/exact")
parser.add_argument("--tests", nargs="+", default=NEAREST_TESTS, help="the files or folders to run")
add_resume_option(parser)
options = parser.parse_args()

files = [path.resolve() for path in options.files] or sorted(EXACT.rglob("*.py"))
campaign = Campaign(files, options.resume)
arguments = ["-q", "--tb=no", "--capture=no", "-W", "ignore", "-m", "not slow", *options.tests]
if pytest.main(arguments, plugins=[campaign]):
    sys.exit("The tests could not be run.")

fates = Counter((row["file"], row["fate"]) for row in campaign.rows)
show(
    [
        {"file": file}
        | {fate: fates[file, fate] for fate in ("killed", "timed out", "sound", "survived")}
        for file in sorted({file for file, _ in fates})
    ]
)
survivors = [row for row in campaign.rows if row["fate"] == "survived"]
for row in survivors:
    print(f"Survived: {row['file']}:{row['line']} {row['name']}")
for file, name in sorted(campaign.stale):
    print(f"No longer a mutant: {file} {name}")
conclude(
    {
        f"each of {len(campaign.rows)} mutants fails a test or is known to be sound": not survivors,
        "sound_mutants.toml lists only mutants that exist": not campaign.stale,
    }
)
