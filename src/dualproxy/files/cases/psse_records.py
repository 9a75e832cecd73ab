"""A PSS/E RAW file, cut into its records.

powerio fills empty fields with other defaults than the format's, and leaves out fields that change
the grid. So the file is laid out here: powerio gets its records with every field in place, and the
checks get the fields that powerio does not pass on, with their lines.
"""

import math
import re
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.matrices import MAX_ROWS, Matrix
from dualproxy.files.cases.psse_layout import TEXTS, UNUSED, VERSIONS, record_lines, sections

_HEADER = re.compile(
    r"\s*(@!.*\n\s*)*[01](\s*,\s*|[ \t]+)(\d+\.\d*|100)"  # a table's header has whole numbers
    r"(([ \t]*,[ \t]*|[ \t]+)[23]\d([, \t/]|$)|[ \t]*/)",
    re.MULTILINE,
)
_TOKEN = re.compile(r"""(?:'[^']*')+|"[^"]*"|/.*|[^\s,/'"]+|\S""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_BUS_FIELDS = ("I", "J", "K")
_MAY_BE_EMPTY = re.compile(r"NV..|WINDV.|SBASE.*")
# Records of varying length, so that it cannot be told whether they are all out of service.
_NEVER_READ = ("multi-terminal DC", "GNE device", "substation")
_LAST_THAT_MATTERS = "switched shunt"
_lines_of = cache(record_lines)


class Record(NamedTuple):
    line: int
    numbers: dict[str, float]  # NaN where a field is empty, and its default depends on others
    texts: dict[str, str]
    text: str  # with every field in place


@dataclass
class RawFile:
    source: str
    version: int
    base_mva: float
    transformers_limit_current: bool
    lines_limit_current: bool
    records: dict[str, list[Record]] = field(default_factory=dict)

    def table(self, section: str) -> Matrix:
        """A section's numbers under the names of their fields. A row is known by its line."""
        records = self.records.get(section, [])
        names = {name for record in records for name in record.numbers}
        columns = {n: np.array([record.numbers.get(n, 0.0) for record in records]) for n in names}
        lines = np.array([record.line for record in records], np.int64)
        return Matrix(section, columns, lines, lambda line: f"{self.source}: line {line}")


class _Line(NamedTuple):
    number: int
    text: str


def is_raw(text: str) -> bool:
    """Whether it begins as a RAW file of any version does."""
    start = text[:100_000].replace("\r", "\n")
    return bool(_HEADER.match(start)) or "end of bus data" in start.lower()


def read_records(source: str, text: str) -> RawFile:
    """Sections are told by their order, as the format has it. `source` names the file."""
    numbered = (_Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = deque(line for line in numbered if not line.text.startswith("@!"))
    while lines and not lines[0].text:
        lines.popleft()
    raw = _read_header(source, lines.popleft() if lines else _Line(1, ""))
    after_the_title = list(lines)[2:]
    lines = deque(line for line in after_the_title if line.text and line.text[0] != "/")
    if raw.version >= 34 and lines and (lines[0].text[0].isalpha() or _ends_section(lines[0])):
        while lines and not _ends_section(lines.popleft()):  # the settings of PSS/E's solvers
            pass
    for section in sections(raw.version):
        _read_section(raw, section, lines)
    for line in lines:
        if _ends_file(line):
            break
        if not _ends_section(line):
            raise _error(source, line, f"a record after the last section of version {raw.version}")
    return raw


def _read_header(source: str, line: _Line) -> RawFile:
    fields = [*_split(source, line), *[""] * 5][:5]
    versions = f"PSS/E's versions {VERSIONS[0]} to {VERSIONS[-1]} are read; save it as one of these"
    if not (fields[2].isdecimal() and int(fields[2]) in VERSIONS):
        stated = f"version {fields[2][:20]}" if fields[2] else "no version"
        raise _error(source, line, f"the header states {stated}, and only {versions}")
    is_change, base, _, transformers, others = (
        _number(source, line, name, text or default)
        for (name, default), text in zip(
            {"IC": "0", "SBASE": "100", "REV": "", "XFRRAT": "0", "NXFRAT": "0"}.items(),
            fields,
            strict=True,
        )
    )
    if is_change:
        raise _error(source, line, "with IC = 1 it holds changes to a case; give the whole case")
    if base <= 0:
        raise _error(source, line, "SBASE must be positive")
    return RawFile(source, int(fields[2]), base, transformers > 0, others > 0)


def _read_section(raw: RawFile, section: str, lines: deque[_Line]) -> None:
    is_needed = _LAST_THAT_MATTERS not in raw.records
    records = raw.records[section] = []
    while lines and not (_ends_file(lines[0]) or _ends_section(lines[0])):
        if section in _NEVER_READ:
            raise _error(raw.source, lines[0], f"{section} data is not modelled")
        if len(records) == MAX_ROWS:
            raise _error(raw.source, lines[0], f"over the limit of {MAX_ROWS:,} rows")
        records.append(_read_record(raw, section, lines))
    if not lines:
        if is_needed or records:
            raise InputError(f"{raw.source}: it ends in its {section} data, with no Q; is it cut?")
    elif _ends_section(lines[0]):
        _check_comment(raw, section, lines)


def _check_comment(raw: RawFile, section: str, lines: deque[_Line]) -> None:
    """Takes the line that ends a section. Its comment may show that one is missing."""
    line, order = lines.popleft(), list(sections(raw.version))
    for word, due in zip(("END OF", "BEGIN"), order[order.index(section) :], strict=False):
        for other, pattern in sections(VERSIONS[-1]).items():
            if other != due and re.search(f"{word} ({pattern})", line.text.upper()):
                has_more = any(not (_ends_section(later) or _ends_file(later)) for later in lines)
                if raw.records[section] or has_more:
                    cause = f"version {raw.version} has its {due} data here, and not {other} data"
                    raise _error(raw.source, line, cause)


def _read_record(raw: RawFile, section: str, lines: deque[_Line]) -> Record:
    first, numbers, texts, written = lines[0], {}, {}, []
    third = [*_split(raw.source, first), "", "", ""][2] if section == "transformer" else ""
    windings = 3 if _number(raw.source, first, "K", third or "0") else 2
    for layout in _lines_of(section, raw.version, windings):
        if not lines or _ends_file(lines[0]) or _ends_section(lines[0]):
            raise _error(raw.source, first, f"this record of {section} data lacks a line")
        given = _split(raw.source, line := lines.popleft())
        if layout.most and len(given) > layout.most:
            cause = f"{len(given)} fields, where version {raw.version} has at most {layout.most}"
            raise _error(raw.source, line, f"{section} data with {cause}")
        fields = []
        for position, (key, default) in enumerate(layout.fields):
            text = given[position] if position < len(given) and key != UNUSED else ""
            if key == "NAME" and section == "branch" and _NUMBER.fullmatch(text):
                cause = f"a branch has its name before its ratings in version {raw.version}"
                raise _error(raw.source, line, cause)
            if key in TEXTS:
                texts[key] = text.strip("'\" ").replace("''", "'") or default
                fields.append("'1'")
            elif key == UNUSED:
                fields.append(default)
            elif not text and _MAY_BE_EMPTY.fullmatch(key):
                numbers[key] = math.nan
                fields.append("")
            else:
                numbers[key] = _field(raw.source, line, key, text or default)
                fields.append(f"{numbers[key]:.17g}")
        # powerio skips an empty field at the start of a line, unless it is in quotes.
        written.append(",".join(text or "''" for text in fields))
    return Record(first.number, numbers, texts, "\n".join(written))


def _field(source: str, line: _Line, name: str, text: str) -> float:
    value = _number(source, line, name, text)
    if name in _BUS_FIELDS:
        if not (value.is_integer() and abs(value) < 1e9):
            raise _error(source, line, f"{name} must be the number of a bus, not {text[:20]}")
        return abs(value)  # a sign marks the metered end
    return value


def _number(source: str, line: _Line, name: str, text: str) -> float:
    if _NUMBER.fullmatch(text) and math.isfinite(value := float(text.lower().replace("d", "e"))):
        return value
    raise _error(source, line, f"{name} needs a number" + f", not {text[:20]!r}" * bool(text))


def _split(source: str, line: _Line) -> list[str]:
    """Fields are parted by a comma or by blanks, and end at a slash."""
    fields, is_due = [], True
    for token in _TOKEN.findall(line.text):
        if token in ("'", '"'):
            raise _error(source, line, "a quote is never closed")
        if token[0] == "/":
            break
        if token != "," or is_due:
            fields.append("" if token == "," else token)
        is_due = token == ","
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _ends_section(line: _Line) -> bool:
    return bool(re.match(r"0[\s,]*($|/|END\b)", line.text, re.IGNORECASE))


def _ends_file(line: _Line) -> bool:
    return bool(re.match(r"[Qq][\s,]*($|/)", line.text))


def _error(source: str, line: _Line, cause: str) -> InputError:
    return InputError(f"{source}: line {line.number}: {cause}")
