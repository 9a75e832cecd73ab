"""MATLAB's syntax, as far as case files need it: comments, statements and matrices."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dualproxy.grid.arrays import Floats

CONTINUATION = "..."
NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf|NaN|nan)"
_MAX_CELLS = 25_000_000

# After a name or a closing bracket, a quote is the transpose operator.
_SINGLE_QUOTED = r"(?<![\w)\]}.'])'(?:[^'\n]|'')*'"
_DOUBLE_QUOTED = r'"[^"\n]*"'
_STRING_OR_COMMENT = re.compile(
    r"""(?=['"%#.])"""  # only there to pass over other characters quickly
    rf"(?:(?P<string>{_SINGLE_QUOTED}|{_DOUBLE_QUOTED})|[%#].*|(?P<continuation>\.\.\.).*)"
)
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*%([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_SEPARATOR = re.compile(r"\.\.\.\n|[\[\](){};,\n]")


class MatlabError(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause


class Statement(NamedTuple):
    line: int
    code: str

    @property
    def on_one_line(self) -> str:
        return " ".join(self.code.replace(f"{CONTINUATION}\n", " ").split())


class MatlabRow(NamedTuple):
    line: int
    cells: list[str]


def statements(text: str) -> Iterator[Statement]:
    """Without comments. A string is emptied, unless it holds only digits."""
    code = _without_line_comments(_without_block_comments(text)) + "\n\n"
    start = position = depth = 0
    line = 1
    while mark := (_BRACKET if depth else _BRACKET_OR_SEPARATOR).search(code, position):
        position = mark.end()
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth = max(0, depth - 1)
        elif not mark[0].startswith(CONTINUATION):
            if statement := code[start : mark.start()].strip():
                yield Statement(line, statement)
            line += code.count("\n", start, position)
            start = position
    if depth:
        raise MatlabError(line, "a bracket is never closed; is the file truncated?")


def strings_of(text: str, statement: Statement) -> list[str]:
    """What `statements` emptied in an assignment of nothing but strings."""
    lines = _without_block_comments(text).split("\n")[statement.line - 1 :]
    written = "\n".join(lines[: statement.code.count("\n") + 1])
    start = max(0, written.find(statement.code.partition("=")[0]))
    quoted = [found["string"] for found in _STRING_OR_COMMENT.finditer(written, start)]
    strings = [string[1:-1].replace(2 * string[0], string[0]) for string in quoted if string]
    return strings[: statement.code.count("'") // 2]


def rows_of(body: str, first_line: int) -> list[MatlabRow]:
    """The rows of what stands between a matrix's brackets."""
    rows, carried = [], ""
    for line, text in enumerate(body.replace(",", " ").split("\n"), first_line):
        if text.endswith(CONTINUATION):
            carried += text.removesuffix(CONTINUATION) + " "
            continue
        rows += [
            MatlabRow(line, cells) for row in (carried + text).split(";") if (cells := row.split())
        ]
        carried = ""
    if "_" in body or not body.isascii():  # Python would read some such cells as numbers
        _require_numbers(rows)
    return rows


def matrix_of(rows: list[MatlabRow], may_be_ragged: bool) -> Floats:
    """Short rows, where they are allowed, are filled with NaN."""
    if not rows:
        return np.zeros((0, 0))
    width = max(len(row.cells) for row in rows) if may_be_ragged else len(rows[0].cells)
    if width * len(rows) > _MAX_CELLS:
        raise MatlabError(rows[0].line, f"over the limit of {_MAX_CELLS:,} values")
    for line, cells in rows:
        if len(cells) != width and not may_be_ragged:
            _require_numbers([MatlabRow(line, cells)])
            raise MatlabError(line, f"{len(cells)} values, but the first row has {width}")
    try:
        return np.array([cells + ["NaN"] * (width - len(cells)) for _, cells in rows], np.float64)
    except ValueError:
        _require_numbers(rows)
        raise


def _require_numbers(rows: list[MatlabRow]) -> None:
    for line, cells in rows:
        for cell in cells:
            if not re.fullmatch(NUMBER, cell):
                raise MatlabError(line, f"`{cell[:40]}` is not a number")


def _without_block_comments(text: str) -> str:
    """They can be nested. Every line keeps its number."""
    pieces, depth, position = [], 0, 0
    for mark in [*_BLOCK_COMMENT_MARK.finditer(text), None]:
        piece = text[position : mark.start() if mark else None]
        pieces.append("\n" * piece.count("\n") if depth else piece)
        if mark:
            position = mark.end()
            depth = max(0, depth + (1 if mark[1] == "{" else -1))
    return "".join(pieces)


def _without_line_comments(text: str) -> str:
    def what_stays(found: re.Match[str]) -> str:
        if string := found["string"]:
            return f"'{string[1:-1]}'" if string[1:-1].isdigit() else "''"
        return found["continuation"] or ""

    return _STRING_OR_COMMENT.sub(what_stays, text)
