import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()
EXAMPLE = README[README.index("## Certify your dispatches") :]


def run(language, interpreter, folder):
    code = re.search(rf"```{language}\n(.*?)```", EXAMPLE, re.DOTALL)[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
    return subprocess.run([*interpreter, code], text=True, check=True, **options).stdout


def test_the_first_example_proves_what_it_says(cli):
    command = re.search(r"^dualproxy (certify \S+)", README, re.MULTILINE)[1]
    row = cli(*command.split())[1].splitlines()[1].split()
    stated = float(re.search(r"within (\S+)% of the global", README)[1])
    assert row[1] == "feasible"
    assert stated - 0.0001 < float(row[-1]) <= stated


@pytest.mark.slow
def test_the_way_from_dispatches_to_verified_gaps(tmp_path):
    printed = run("sh", ["bash", "-ec"], tmp_path)
    assert "2 of 2 instances feasible" in printed
    assert [line.split()[1] for line in printed.splitlines()[-2:]] == ["True", "True"]
    assert (tmp_path / "report.html").exists()
    assert "feasible" in run("python", [sys.executable, "-c"], tmp_path)


def test_every_link_between_the_docs_leads_to_a_file_and_a_heading():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("*/README.md"), *ROOT.glob("docs/**/*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, (page.name, name, anchor)
