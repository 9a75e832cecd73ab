"""Runs the tutorials, and checks the output that stands in them; `--write` renews it.

A page's `sh` and `python` blocks run in order, in a scratch folder. A `text` block right after one
holds what it prints. Words and whole numbers must be the same. Other numbers may differ by two in
their last digit, or by the share that `<!-- tolerance: 0.5 -->` above the block allows.
"""

import argparse
import contextlib
import difflib
import io
import os
import pty
import re
import subprocess
import sys
import tempfile
import tty
from decimal import Decimal
from pathlib import Path
from typing import Any

PAGES = sorted((Path(__file__).parents[1] / "tutorials").glob("*.md"))
_STEP = re.compile(
    r"^(?:<!-- tolerance: (?P<tolerance>[\d.]+) -->\n)?"
    r"```(?P<language>sh|python)\n(?P<code>(?:.*\n)*?)```\n"
    r"(?:\n```text\n(?P<shown>(?:.*\n)*?)```\n)?",
    re.MULTILINE,
)
_NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+(?:e[-+]?\d+)?|e[-+]?\d+))")
_DURATION = re.compile(r"[\d.,]+ ?(?:s|seconds?|min|minutes?)\b")
_NOISE = Decimal("1e-6")  # a solver's residuals are smaller, and differ between machines


def agree(shown: str, printed: str, tolerance: float = 0) -> bool:
    """Whether two outputs differ only in spacing, durations and last digits."""
    old, new = (_NUMBER.split(_DURATION.sub("a while", text)) for text in (shown, printed))
    if [_words(text) for text in old[::2]] != [_words(text) for text in new[::2]]:
        return False
    for texts in zip(old[1::2], new[1::2], strict=True):
        was, now = (Decimal(text.replace(",", "")) for text in texts)
        last_digit = Decimal(10) ** was.as_tuple().exponent
        share = Decimal(tolerance) * max(abs(was), abs(now))
        if abs(now - was) > max(2 * last_digit, share, _NOISE):
            return False
    return True


def _words(text: str) -> list[str]:
    return re.sub("-+", "-", text).split()  # a table's rule is as wide as its numbers


def _run_shell(code: str) -> str:
    """On a terminal, where tables have the digits that a reader sees."""
    screen, terminal = pty.openpty()
    tty.setraw(terminal)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    streams = {"stdin": subprocess.DEVNULL, "stdout": terminal, "stderr": terminal}
    shell = subprocess.Popen(["bash", "-ec", code], env=os.environ | {"PATH": path}, **streams)
    os.close(terminal)
    printed = b""
    with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error
        while part := os.read(screen, 65536):
            printed += part
    os.close(screen)
    if shell.wait():
        raise RuntimeError(f"this failed:\n{code}\n{printed.decode()}")
    # A progress bar is drawn over and over, and may be wiped in the end.
    lines = [line.split("\r")[-1] for line in printed.decode().split("\n")]
    return "".join(f"{line}\n" for line in lines if line and not re.search(r"%\||\x1b", line))


class _Screen(io.StringIO):
    def isatty(self) -> bool:
        return True


def _run_python(code: str, session: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(_Screen()) as printed:
        exec(code, session)
    return printed.getvalue()


def run_page(page: Path) -> tuple[str, list[str]]:
    """The page with today's output, and a diff of each output that does not agree with it."""
    session: dict[str, Any] = {}
    changes = []

    def renewed(step: re.Match[str]) -> str:
        code, shown = step["code"], step["shown"]
        printed = _run_shell(code) if step["language"] == "sh" else _run_python(code, session)
        printed = re.sub(r" +$", "", printed, flags=re.MULTILINE)
        if shown is None or agree(shown, printed, float(step["tolerance"] or 0)):
            return step[0]
        diff = difflib.ndiff(shown.splitlines(keepends=True), printed.splitlines(keepends=True))
        changes.append(f"{page.name}: this prints something else now:\n{code}\n{''.join(diff)}")
        return f"{step[0][: step.start('shown') - step.start()]}{printed}```\n"

    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _STEP.sub(renewed, text), changes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", type=Path, nargs="*", default=PAGES, help="by default, all")
    parser.add_argument("--write", action="store_true", help="put the new output into the pages")
    options = parser.parse_args()
    has_failed = False
    for page in options.pages:
        text, changes = run_page(page)
        print(*changes or [f"{page.name}: as shown"], sep="\n")
        if options.write:
            page.write_text(text)
        has_failed |= bool(changes) and not options.write
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
