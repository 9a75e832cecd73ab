"""Builds the manual into site/html with Zensical, and fails on any warning.

The pages are copied with the repository's own layout, so that a link works in both places.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

import dualproxy

ROOT = Path(__file__).resolve().parents[2]
CONFIG = ROOT / "docs/site/config.yml"
SITE = ROOT / "site"
PUBLISHED = (
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "benchmarks/README.md",
    "docs/**/*.md",
    "docs/figures/*",
    "docs/site/*.css",
    "examples/*.py",
)
# A row of the first table in api.md: a section of the reference, and the names in it.
_SECTION = re.compile(r"^\| (\w[\w ]*) \| (`.*`) \|$", re.MULTILINE)
_NAME = re.compile(r"`(\w+)`")
_FORMULA = re.compile(r"^```math\n(?P<block>[^`]*)```|\$(?!/)(?P<inline>[^$\n]+)\$", re.MULTILINE)


def for_the_site(page: str) -> str:
    """Rewrites what only a repository's web view understands: formulas, and `\\|` in code."""
    if "```math" in page:
        page = _FORMULA.sub(_as_mathml, page)
    return re.sub(r"`[^`\n]+`", lambda code: code[0].replace("\\|", "|"), page)


def _as_mathml(formula: re.Match[str]) -> str:
    """Browsers show MathML with no script from elsewhere."""
    if formula["block"]:
        return convert(formula["block"], display="block")
    return f"<span>{convert(formula['inline'])}</span>"  # or at a line's start it is a block


def with_reference(page: str) -> str:
    """Adds the docstring of each name in the page's table, and links the table to them."""
    sections = {title: _NAME.findall(names) for title, names in _SECTION.findall(page)}
    listed = {name for names in sections.values() for name in names}
    if differing := listed ^ set(dualproxy.__all__):
        sys.exit(f"error: docs/api.md and dualproxy.__all__ differ in {sorted(differing)}")
    parts = [_SECTION.sub(lambda row: _NAME.sub(r"[`\1`][dualproxy.\1]", row[0]), page)]
    for title, names in sections.items():
        parts += [f"## {title}", *(f"::: dualproxy.{name}" for name in names)]
    return "\n\n".join(parts)


def copy_pages(folder: Path) -> None:
    for path in (path for pattern in PUBLISHED for path in ROOT.glob(pattern)):
        name = path.relative_to(ROOT)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.suffix != ".md":
            shutil.copy(path, folder / name)
        elif f" {name}\n" in CONFIG.read_text():
            (folder / name).write_text(for_the_site(path.read_text()))
        else:
            sys.exit(f"error: {name} is not in the nav of {CONFIG.relative_to(ROOT)}")
    reference = folder / "docs/api.md"
    reference.write_text(with_reference(reference.read_text()))


def main() -> None:
    shutil.rmtree(SITE, ignore_errors=True)
    copy_pages(SITE / "pages")
    shutil.copy(CONFIG, SITE / "mkdocs.yml")
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    built = subprocess.run(command, cwd=SITE, stderr=subprocess.PIPE, text=True)
    # `--strict` lets warnings about docstrings pass.
    if built.returncode or built.stderr.replace("No issues found", "").strip():
        sys.exit(f"{built.stderr}error: the site does not build cleanly")
    print(f"Open {SITE / 'html/index.html'}")


if __name__ == "__main__":
    main()
