"""Small faults, each of which loosens one comparison or leaves out one charge of a module."""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from types import CodeType
from typing import NamedTuple

_OTHER_COMPARISON = {
    **{ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.In: ast.NotIn, ast.NotIn: ast.In},
    **{ast.Is: ast.IsNot, ast.IsNot: ast.Is},
}
# What stands for a call of each of these, with {0} and {1} for its arguments.
_OTHER_CALL = {
    "abs": "{0}",
    "divided_up": "{0} // {1}",
    "on_grid": "-on_grid(-{0})",
    "_rounded_down": "-_rounded_down(-{0})",
}
_OTHER_NAME = {"min": "max", "max": "min", "all": "any", "any": "all"}
# A charge that is no term of a sum is known by its name.
_CHARGE = re.compile(r"error|slack|radius|reach|spread|left_over|inexact|^by$|^precision$", re.I)


class Mutant(NamedTuple):
    name: str  # says what changes, and outlasts edits elsewhere in the file
    function: str  # the qualified name of the outermost one round the change
    line: int
    tree: ast.Module

    def code(self, path: Path) -> CodeType:
        """Of the changed function."""
        module = compile(ast.fix_missing_locations(self.tree), path, "exec")
        return next(code for code in _codes(module) if code.co_qualname == self.function)


def mutants_of(path: Path) -> Iterator[Mutant]:
    """Of the bodies of its functions and methods. Constants are mutated where they are used."""
    tree, seen = ast.parse(path.read_text()), Counter()
    for qualified, function in _functions(tree):
        for parent, node in _pairs(function):
            for other in _faults(parent, node):
                name = f"{qualified}: {_text(node)} -> {_text(other)}"
                seen[name] += 1
                name += f" ({seen[name]})" if seen[name] > 1 else ""
                # A copy that is told that it has already copied the node puts the other there.
                yield Mutant(name, qualified, node.lineno, deepcopy(tree, {id(node): other}))


def _faults(parent: ast.AST, node: ast.AST) -> Iterator[ast.AST]:
    match node:
        case ast.Compare(left, operators, others):
            for at, operator in enumerate(operators):
                changed = [
                    *operators[:at],
                    _OTHER_COMPARISON[type(operator)](),
                    *operators[at + 1 :],
                ]
                yield ast.Compare(left, changed, others)
            if len(operators) == 2:
                yield ast.Compare(left, operators[:1], others[:1])
                yield ast.Compare(others[0], operators[1:], others[1:])
        case ast.BoolOp(operator, values):
            for at in range(len(values)):
                kept = [*values[:at], *values[at + 1 :]]
                yield ast.BoolOp(operator, kept) if len(kept) > 1 else kept[0]
        case ast.BinOp(left, ast.Add() | ast.Sub() as operator, right):
            yield left
            yield right if isinstance(operator, ast.Add) else ast.UnaryOp(ast.USub(), right)
        case ast.BinOp(ast.Constant(), ast.Mult(), other) | ast.BinOp(
            other, ast.Mult(), ast.Constant()
        ):
            yield other
        case ast.AugAssign() | ast.Raise() | ast.Expr(ast.Call() | ast.Yield()):
            yield ast.Pass()
        case ast.Call(ast.Name(name), arguments) if name in _OTHER_CALL:
            yield _parsed(_OTHER_CALL[name].format(*(f"({ast.unparse(a)})" for a in arguments)))
        case ast.Call(ast.Name(name), arguments, keywords) if name in _OTHER_NAME:
            yield ast.Call(ast.Name(_OTHER_NAME[name], ast.Load()), arguments, keywords)
        case ast.Name("abs") if not (isinstance(parent, ast.Call) and parent.func is node):
            yield _parsed("lambda value: value")
        case ast.Name(name, ast.Load()) | ast.Attribute(_, name, ast.Load()):
            if _CHARGE.search(name) and not _is_mutated_otherwise(parent, node):
                yield ast.BinOp(ast.Constant(0), ast.Mult(), node)


def _is_mutated_otherwise(parent: ast.AST, node: ast.AST) -> bool:
    """Whether it is a term of a sum, or no number at all."""
    match parent:
        case ast.BinOp(op=ast.Add() | ast.Sub()) | ast.Attribute() | ast.Subscript():
            return True
    return isinstance(parent, ast.Call) and parent.func is node


def _functions(tree: ast.Module | ast.ClassDef, prefix: str = "") -> Iterator[tuple[str, ast.AST]]:
    for node in tree.body:
        if isinstance(node, ast.FunctionDef):
            yield prefix + node.name, node
        elif isinstance(node, ast.ClassDef):
            yield from _functions(node, f"{prefix}{node.name}.")


def _pairs(parent: ast.AST) -> Iterator[tuple[ast.AST, ast.AST]]:
    """Each node below this one with its parent, but for the wording of errors."""
    for node in ast.iter_child_nodes(parent):
        yield parent, node
        if not isinstance(node, ast.Raise | ast.JoinedStr):
            yield from _pairs(node)


def _codes(outer: CodeType) -> Iterator[CodeType]:
    for constant in outer.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _codes(constant)


def _parsed(expression: str) -> ast.expr:
    return ast.parse(expression, mode="eval").body


def _text(node: ast.AST) -> str:
    return ast.unparse(node).replace('"', "'")
