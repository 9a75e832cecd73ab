"""MATPOWER's .m files.

Such a file is a program, and a case read without some of its code is another grid. So each
statement is either applied, known to leave the case alone, or refused.
"""

import re
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.arithmetic import FUNCTIONS, NotArithmetic, evaluate, position
from dualproxy.files.cases.fields import is_harmless
from dualproxy.files.cases.matlab import (
    CONTINUATION,
    NUMBER,
    MatlabError,
    Statement,
    matrix_of,
    rows_of,
    statements,
    strings_of,
)
from dualproxy.files.cases.matrices import COLUMNS
from dualproxy.files.cases.structs import MODELLED, Struct

_BUS_TYPES = ["PQ", "PV", "REF", "NONE"]
_COST_MODELS = ["PW_LINEAR", "POLYNOMIAL"]
_BRANCH, _GEN = COLUMNS["branch"], COLUMNS["gen"]
_CONSTANTS = {
    name: np.float64(number)
    for names in (_BUS_TYPES, _COST_MODELS, COLUMNS["bus"], _GEN, _BRANCH, COLUMNS["gencost"])
    for number, name in enumerate(names, 1)
}
# What MATPOWER's idx_ functions return, in order: not always the order of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _BUS_TYPES + COLUMNS["bus"],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_cost": _COST_MODELS + COLUMNS["gencost"],
}

_HEADER = re.compile(r"function\s+\[?\s*mpc\s*\]?\s*=\s*[^\s(]+\s*(\(\s*\))?")
_ENDINGS = ("end", "endfunction", "return")
_FIELD = re.compile(r"mpc\.(?P<name>\w+)(?P<member>(?:\.\w+)*)\s*=(?!=)(?:\s|\.\.\.\n)*")
_BRACKETED = re.compile(r"\[[^\[\]]*\]|\{[^{}]*\}")
_STRING = re.compile(r"'\d*'")
_ONLY_STRINGS = re.compile(r"[\[{]?(?:'\d*'|[\s,;]|\.\.\.)*+[\]}]?")
_INDEX_CALL = re.compile(rf"\[(?P<names>[\w ,~]*)\] ?= ?(?P<call>{'|'.join(_INDEX_FUNCTIONS)})")
_VARIABLE = re.compile(r"(?P<name>(?!mpc\b)\w+) ?=(?!=) ?(?P<value>.+)")
_CALL = re.compile(r"(?<![\w.])(\w+) ?\(")
_WHOLE_COLUMNS = re.compile(
    r"mpc\.(?P<table>bus|branch) ?\( ?: ?, ?(?P<columns>\[[\w ,]+\]|\w+ ?: ?\w+|\w+) ?\)"
)
_NOT_READ = object()  # stands for the numbers of a field that the model does not use


def read_script(source: str, text: str) -> Struct:
    """The struct that the file's code builds. `source` names the file in messages."""
    workspace = _Workspace(text)
    try:
        for statement in _body(list(statements(text))):
            workspace.run(statement)
    except MatlabError as error:
        raise InputError(f"{source}, line {error.line}: {error.cause}") from None
    return Struct(source, workspace.mpc, "mpc.", workspace.field_lines, workspace.row_lines)


def _body(code: list[Statement]) -> list[Statement]:
    while code and code[-1].code in _ENDINGS:
        code.pop()
    has_header = (
        code and code[0].code.startswith("function") and _HEADER.fullmatch(code[0].on_one_line)
    )
    return code[1:] if has_header else code


class _Workspace:
    def __init__(self, text: str) -> None:
        self._text = text
        self.mpc: dict[str, Any] = {}
        self.variables: dict[str, Any] = {**_CONSTANTS, "pi": np.float64(np.pi)}
        self.field_lines: dict[str, int] = {}
        self.row_lines: dict[str, list[int]] = {}

    def run(self, statement: Statement) -> None:
        try:
            if field := _FIELD.match(statement.code):
                self._set_field(statement, field)
            else:
                self._run_code(statement.on_one_line)
        except NotArithmetic:
            shown = " ".join(statement.code[:60].split())
            raise MatlabError(
                statement.line,
                f"`{shown}` is MATLAB code that is not applied; "
                "load the case in MATPOWER and write it out with savecase",
            ) from None

    def _run_code(self, code: str) -> None:
        if code == "define_constants":
            self.variables |= _CONSTANTS
        elif call := _INDEX_CALL.fullmatch(code):
            names = call["names"].replace(",", " ").split()
            numbers = [_CONSTANTS[name] for name in _INDEX_FUNCTIONS[call["call"]]]
            self.variables.update(zip(names, numbers, strict=False))
        elif variable := _VARIABLE.fullmatch(code):
            self._set_variable(variable["name"], variable["value"])
        else:
            self._scale_columns(code)

    def _set_field(self, statement: Statement, field: re.Match[str]) -> None:
        name, value = field["name"], statement.code[field.end() :]
        if name in MODELLED and name != "version" and name in self.mpc:
            raise MatlabError(statement.line, f"mpc.{name} is set a second time")
        if name in MODELLED and field["member"]:
            raise NotArithmetic
        self.field_lines.setdefault(name, statement.line)
        if name in COLUMNS:
            self._set_table(name, value, statement.line + field[0].count("\n"))
        elif name == "version" and _STRING.fullmatch(value):
            self.mpc[name] = value.strip("'") or "text"
        elif name in MODELLED:
            self.mpc[name] = self._number(value.strip("[]").replace(f"{CONTINUATION}\n", " "))
        elif name == "bus_name" and not field["member"] and _ONLY_STRINGS.fullmatch(value):
            self.mpc[name] = strings_of(self._text, statement)
        elif self.mpc.get(name) is not _NOT_READ:
            self.mpc[name] = _unmodelled(name, value)

    def _set_table(self, name: str, value: str, line: int) -> None:
        if not _BRACKETED.fullmatch(value):
            raise NotArithmetic
        try:
            rows = rows_of(value[1:-1], line)
            # A cost row says itself how long it is.
            self.mpc[name] = matrix_of(rows, may_be_ragged=name.endswith("cost"))
        except MatlabError as error:
            raise MatlabError(error.line, f"mpc.{name}: {error.cause}") from None
        self.row_lines[name] = [row.line for row in rows]

    def _set_variable(self, name: str, value: str) -> None:
        if set(_CALL.findall(value)) - set(FUNCTIONS):
            raise NotArithmetic
        try:
            self.variables[name] = self._number(value)
        except NotArithmetic:
            self.variables.pop(name, None)  # harmless, as long as the case does not use it

    def _scale_columns(self, code: str) -> None:
        """Apply the likes of `mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3`."""
        left, _, right = code.partition("=")
        target, source = _WHOLE_COLUMNS.fullmatch(left.strip()), _WHOLE_COLUMNS.search(right)
        if not (target and source):
            raise NotArithmetic
        (table, columns), (source_table, source_columns) = map(self._columns, (target, source))
        variables = self.variables | {"_columns": source_table[:, source_columns]}
        scaled = evaluate(right.replace(source[0], "_columns", 1), variables, self.mpc)
        if np.shape(scaled) != (len(table), len(columns)):
            raise NotArithmetic
        table[:, columns] = scaled

    def _columns(self, found: re.Match[str]) -> tuple[Any, list[int]]:
        if found["table"] not in self.mpc:
            raise NotArithmetic
        table = self.mpc[found["table"]]
        names = re.findall(r"\w+", found["columns"])
        columns = [position(self._number(name), table.shape[1]) for name in names]
        is_range = ":" in found["columns"]
        return table, list(range(columns[0], columns[1] + 1)) if is_range else columns

    def _number(self, expression: str) -> Any:
        if re.fullmatch(NUMBER, expression):
            return np.float64(expression)
        return evaluate(expression, self.variables, self.mpc)


def _unmodelled(name: str, value: str) -> Any:
    """All that matters of such a field: whether it is empty, text or numbers."""
    if _ONLY_STRINGS.fullmatch(value):
        return "text" if "'" in value else None
    is_literal = _BRACKETED.fullmatch(value) or re.fullmatch(NUMBER, value)
    if not is_literal and is_harmless(name, _NOT_READ):
        raise NotArithmetic
    return _NOT_READ
