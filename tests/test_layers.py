import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import dualproxy

PACKAGE = Path(dualproxy.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs/code.md").read_text()
LAYERS = re.findall(r"^\| `(\w+)`", PAGE, re.MULTILINE)


def imports_of(path):
    """The package's own modules and names, without `dualproxy.` before them."""
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name.removeprefix("dualproxy.") for name in names if name.startswith("dualproxy.")]


IMPORTS = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): imports_of(path)
    for path in PACKAGE.rglob("*.py")
}


def test_imports_point_up_the_documented_list():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    downwards = [
        f"{module} imports {name}"
        for place, layer in enumerate(LAYERS)
        for module, names in IMPORTS.items()
        for name in names
        if module.startswith(f"{layer}.") and name.split(".")[0] in LAYERS[place + 1 :]
    ]
    assert downwards == []


def test_the_verifier_shares_nothing_with_the_solvers_but_the_network():
    used = {name for module in IMPORTS if module.startswith("exact.") for name in IMPORTS[module]}
    assert {name for name in used if not name.startswith("exact.")} == {"grid.network.Network"}


def test_the_packages_of_files_import_each_other_in_no_circle():
    packages = {path.parent.name for path in PACKAGE.glob("files/*/__init__.py")}
    needs = {package: set() for package in packages}
    for module, names in IMPORTS.items():
        if module.startswith("files.") and (own := module.split(".")[1]) in packages:
            used = {name.split(".")[1] for name in names if name.startswith("files.")}
            needs[own] |= (used & packages) - {own}
    assert set(TopologicalSorter(needs).static_order()) == packages
