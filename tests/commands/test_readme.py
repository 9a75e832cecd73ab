import os
import re
import subprocess
import sys
from pathlib import Path

README = (Path(__file__).parents[2] / "README.md").read_text()
EXAMPLE = README[README.index("## Certify a dispatch") :]


def run(language, interpreter, folder):
    code = re.search(rf"```{language}\n(.*?)```", EXAMPLE, re.DOTALL)[1]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True}
    return subprocess.run([*interpreter, code], text=True, check=True, **options).stdout


def test_the_way_from_a_case_to_a_certified_gap(tmp_path):
    header, row, _, verdict = map(str.split, run("sh", ["bash", "-ec"], tmp_path).splitlines())
    gap = float(dict(zip(header, row, strict=True))["gap"])
    assert f"{gap:.2f}%" in EXAMPLE
    assert verdict[1] == "True"
    assert float(run("python", [sys.executable, "-c"], tmp_path)) == gap
