"""The light install's pins and messages. `.ci/check-light` tries a real one."""

import re
import sys
import tomllib
from pathlib import Path

import pytest

import dualproxy
from dualproxy.installed import FOR_THE_WORKFLOW

ROOT = Path(__file__).parents[2]
NEURAL = ROOT / "tests/data/format2/nu-polar.safetensors"


@pytest.fixture
def _light(monkeypatch):
    for module in ("matplotlib", "snakemake", "torch", "yaml"):
        monkeypatch.setitem(sys.modules, module, None)


def names(requirements):
    return {re.split(r"[^\w-]", line)[0] for line in requirements}


def test_the_light_pins_are_the_whole_install_without_the_workflows_packages():
    light, whole = (
        (ROOT / "envs" / name).read_text().splitlines()
        for name in ("requirements-light.txt", "requirements.txt")
    )
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {line.split()[0] for line in light} <= {line.split()[0] for line in whole}
    assert names(needed) - names(light) == set(FOR_THE_WORKFLOW)


@pytest.mark.usefixtures("_light")
@pytest.mark.parametrize(
    ("arguments", "packages"),
    [
        (["run"], FOR_THE_WORKFLOW),
        (["fit", "ieee14", "--method", "plain-nu-polar", "-o", "proxy.safetensors"], ["torch"]),
        (["bound", NEURAL], ["torch"]),
        (["certify", "ieee14", "--proxy", NEURAL], ["torch"]),
    ],
)
def test_a_command_says_in_one_line_what_to_install(cli, arguments, packages):
    code, _, said = cli(*arguments)
    command = re.fullmatch(r"error: .* the light install; run `pip install (.*)`\n", said)
    assert code == 1
    assert re.findall(r"'([a-z]+)>=", command[1]) == list(packages)


@pytest.mark.usefixtures("_light")
def test_a_function_says_so_too_and_a_bank_needs_nothing():
    with pytest.raises(dualproxy.DualproxyError, match=r"nu-polar needs .* 'torch>="):
        dualproxy.load_proxy(NEURAL)
    assert dualproxy.load_proxy(NEURAL.with_name("bank.safetensors")).method == "bank"
