"""Ties a stage to the code that it uses, so that an edit reruns that stage and no other."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name

from dualproxy import _native
from dualproxy.files.bundled import PACKAGE, bundled

# The Rust or Julia code that each module stands in front of.
_NATIVE_SOURCES = {
    "dualproxy.solvers.embedded": _native.SOLVER_SOURCE,
    "dualproxy.relaxations.soc.kernel": _native.COMPLETION_SOURCE,
    "dualproxy.relaxations.sdp.factor": _native.CHOLESKY_SOURCE,
    "dualproxy.proxies.bank.planes": _native.COMPLETION_SOURCE,
    "dualproxy.solvers.julia": "".join(
        path.read_text("utf-8") for path in sorted(bundled("julia").glob("src/*.jl"))
    ),
}


@cache
def code_version(module: str) -> str:
    """A digest of a module and all of ours that it imports. Comments and layout do not count."""
    reached, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name not in reached and (parsed := _parse(name)):
            code, imported = parsed
            reached[name] = code + _native_source(name, imported)
            # To import a module is to run its package's __init__.py too.
            waiting += [*imported, name.rpartition(".")[0]]
    return hashlib.sha256(repr(sorted(reached.items())).encode()).hexdigest()[:16]


def _native_source(module: str, imported: list[str]) -> str:
    """A module that calls Rust and is not in the map stands in front of all of it."""
    all_rust = _native.SOLVER_SOURCE + _native.COMPLETION_SOURCE + _native.AC_SOURCE
    return _NATIVE_SOURCES.get(module, all_rust if _native.__name__ in imported else "")


@cache
def _parse(module: str) -> tuple[str, list[str]] | None:
    """A module's code and the names that it imports, or None if it is no module of ours.

    The top package does not count: it names every command, and would tie all code together.
    """
    if not module.startswith("dualproxy."):
        return None
    place = PACKAGE.joinpath(*module.split(".")[1:])
    for path, package in (
        (place / "__init__.py", module),
        (place.with_suffix(".py"), module.rpartition(".")[0]),
    ):
        if path.is_file():
            tree = ast.parse(path.read_bytes())
            return ast.unparse(tree), list(_imported_names(tree, package))
    return None


def _imported_names(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield source
            yield from (f"{source}.{alias.name}" for alias in node.names)
