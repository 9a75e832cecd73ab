"""Instances' names: which columns hold them, and how they are read from any format."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dualproxy.errors import InputError
from dualproxy.files.containers.memory import arrow_column
from dualproxy.files.containers.origin import Origin
from dualproxy.files.containers.table import Chunk, Table
from dualproxy.files.limits import MAX_INSTANCES
from dualproxy.files.tables.headers import CALENDAR, INSTANCES, MOMENTS, NAMING, Header
from dualproxy.files.tables.matching import first_alike, name_key
from dualproxy.grid.arrays import Integers

_MAX_CHARACTERS = 1_000_000_000  # of all names together
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_ROW_LABELS = re.compile(r"name|id|index|unnamed0|indexlevel\d")
_DATE = ("year", "month", "day")

InstanceName = int | str


class Naming(NamedTuple):
    """The columns that together name an instance. With none, all rows are of the instance 0."""

    columns: list[int]
    words: list[str]
    is_row_label: bool = False  # they may only count or name the rows

    def read(self, origin: Origin, chunk: Chunk) -> tuple[Integers, list[InstanceName]]:
        """Each row's position among the chunk's names, and those names as they first appear."""
        if not self.columns:
            return np.zeros(len(chunk.places), np.int64), [0]
        parts = [distinct(origin, cells) for cells in chunk.labels[: len(self.columns)]]
        for word, (codes, names) in zip(self.words, parts, strict=True):
            if "" in names:
                place = chunk.places[np.argmax(codes == names.index(""))]
                raise origin.error(f"{word or 'instance'} is empty", place)
        if len(parts) == 1:
            return parts[0]
        combined = np.zeros(len(chunk.places), np.int64)
        for codes, names in parts:
            combined, _ = distinct(origin, pa.array(combined * len(names) + codes))
        first_rows = np.unique(combined, return_index=True)[1]
        cells = zip(
            *([names[at] for at in codes[first_rows]] for codes, names in parts), strict=True
        )
        return combined, [self._joined(row) for row in cells]

    def _joined(self, row: Sequence[InstanceName]) -> str:
        """Such as `2020-01-01 period 3`: a period may be an hour or five minutes."""
        cells = list(zip(self.words, map(str, row), strict=True))
        if set(_DATE) <= set(self.words):
            at = self.words.index("year")
            cells[at : at + 3] = [
                ("date", "-".join(text.zfill(2) for _, text in cells[at : at + 3]))
            ]
        texts = [
            f"{word} {text}"
            if word in CALENDAR
            else text.removesuffix(" 00:00:00" * (word == "date"))
            for word, text in cells
        ]
        return " ".join(texts)


NO_NAMING = Naming([], [])


def find_naming(header: Header, taken: Collection[int | None] = ()) -> Naming | None:
    """`instance`; else the columns of scenarios and times; else whatever labels the rows."""
    found: dict[str, list[int]] = {}
    for column, heading in enumerate(header.headings):
        if heading.key in NAMING and column not in taken:
            found.setdefault(heading.key, []).append(column)
    words = [word for word in NAMING if word in found]
    if words and words[0] in INSTANCES:
        words = words[:1]
    elif moments := [word for word in words if word in MOMENTS]:
        words = words[: words.index(moments[0]) + 1]  # a date or an hour adds nothing to it
    elif "date" in words:
        words = [word for word in words if word not in _DATE]
    for word in words:
        if len(found[word]) > 1:
            raise header.repeated(word, found[word])
    if words:
        return Naming([found[word][0] for word in words], words)
    labels = [
        at for at, heading in enumerate(header.headings) if _ROW_LABELS.fullmatch(heading.key)
    ]
    named = [at for at in labels if at not in taken and header.headings[at].key in ("name", "id")]
    columns = named[:1] or [at for at in header.row_labels or labels[:1] if at not in taken]
    return Naming(columns, [""] * len(columns), is_row_label=True) if columns else None


def require_naming(header: Header, taken: Collection[int | None]) -> Naming:
    if (naming := find_naming(header, taken)) is None:
        raise header.missing("`instance`")
    return naming


def optional_naming(header: Header, taken: Collection[int]) -> Naming:
    """NO_NAMING only if no other column could be telling instances apart."""
    if all(header.headings[column].is_note for column in header.others(taken)):
        return find_naming(header, taken) or NO_NAMING
    return require_naming(header, taken)


def distinct(origin: Origin, cells: pa.Array) -> tuple[Integers, list[InstanceName]]:
    """A column as positions among its values, which come in the order of first appearance."""
    try:
        if pa.types.is_dictionary(cells.type):
            encoded = cells.indices.dictionary_encode(null_encoding="encode")
            values = cells.dictionary.take(encoded.dictionary)
        else:
            encoded = cells.dictionary_encode(null_encoding="encode")
            values = encoded.dictionary
        return encoded.indices.to_numpy(), _names_of(values)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        raise origin.error(f"names must be text, numbers or times, not {cells.type}") from error


def _names_of(values: pa.Array) -> list[InstanceName]:
    """`7` is a number and `007` is text. Every type of time is spelt as `2024-03-01 13:00:00`."""
    if pa.types.is_signed_integer(values.type) and not values.null_count:
        return values.to_pylist()
    if pa.types.is_duration(values.type):  # Arrow would spell it as a count of some unit
        spans = values.cast(pa.duration("us")).to_pylist()
        return ["" if span is None else str(span) for span in spans]
    texts = values.cast(pa.string()).fill_null("").to_pylist()
    if pa.types.is_timestamp(values.type) or pa.types.is_time(values.type):
        return [_tidy_time(text) for text in texts]
    return [int(text) if _PLAIN_INTEGER.fullmatch(text) else text for text in texts]


def _tidy_time(text: str) -> str:
    text = re.sub(r"\.0+(?!\d)|(\.\d{6})000", r"\1", text)
    text = re.sub(r"(\.\d{3})(?!\d)", r"\g<1>000", text)
    return re.sub(r"([-+]\d\d)(\d\d)$", r"\1:\2", text.replace("Z", "+0000"))


def name_array(names: Collection[InstanceName]) -> NDArray[Any]:
    """Integers, unless one name is text."""
    if all(isinstance(name, int) for name in names):
        return np.fromiter(names, np.int64, len(names))
    return np.fromiter(map(str, names), object, len(names))


def joined_names(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    if all(part.dtype.kind == "i" for part in parts):
        return np.concatenate(parts)
    return np.concatenate([np.fromiter(map(str, part), object, len(part)) for part in parts])


def index_names(index: Any) -> NDArray[Any]:
    """The labels of a pandas index, as they would be read from a file."""
    if index.nlevels > 1:
        levels = [index_names(index.get_level_values(level)) for level in range(index.nlevels)]
        return name_array([" ".join(map(str, row)) for row in zip(*levels, strict=True)])
    codes, names = distinct(Origin("the index"), arrow_column(index))
    return name_array(names)[codes]


class _NameBudget:
    """Names stay in memory, however small the file that they came in."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self._count, self._characters = origin, 0, 0

    def spend(self, names: Sequence[InstanceName]) -> None:
        self._characters += sum(len(name) for name in names if isinstance(name, str))
        self.count(len(names))

    def count(self, instances: int) -> None:
        self._count += instances
        if self._count > MAX_INSTANCES or self._characters > _MAX_CHARACTERS:
            limits = f"{MAX_INSTANCES:,} instances, or {_MAX_CHARACTERS:,} characters of names"
            raise self._origin.error(f"over the limit of {limits}")


class Numbering:
    """Numbers the instances of a table with several rows for each, as they first appear."""

    def __init__(self, origin: Origin, naming: Naming) -> None:
        self._origin, self._naming, self._budget = origin, naming, _NameBudget(origin)
        self._numbers: dict[InstanceName, int] = {}

    def __call__(self, chunk: Chunk) -> Integers:
        codes, names = self._naming.read(self._origin, chunk)
        known = self._numbers
        self._budget.spend([name for name in names if name not in known])
        numbers = [known.setdefault(name, len(known)) for name in names]
        return np.array(numbers)[codes]

    def __len__(self) -> int:
        return len(self._numbers)

    def names(self) -> NDArray[Any]:
        _warn_of_doubtful_names(self._origin, names := name_array(self._numbers))
        return names


def row_names(table: Table, naming: Naming) -> NDArray[Any]:
    """Of a table with one row for each instance."""
    budget, parts, places = _NameBudget(table), [], []
    for chunk in table.chunks(naming.columns, []):
        codes, names = naming.read(table, chunk)
        budget.spend(names)
        parts.append(name_array(names)[codes])
        places.append(chunk.places)
        if len(names) < len(codes):  # one is repeated
            break
    if not parts:
        raise table.error("the table has no rows")
    joined = joined_names(parts)
    if pair := first_alike(joined):
        name, both = joined[pair[0]], np.concatenate(places)[list(pair)]
        raise repetition(table, f"instance {name}", name, both)
    _warn_of_doubtful_names(table, joined)
    return joined


def counted_rows(table: Table, any_column: int) -> Integers:
    """The names of rows that have none."""
    budget, count, last = _NameBudget(table), 0, None
    for places, _, _ in table.chunks([any_column], []):
        budget.count(len(places))
        for place in places[np.diff(places, prepend=last or places[0]) > 1][:1]:
            cause = "empty rows above it are not counted; name the rows in a column `instance`"
            table.warn("empty rows", cause, place)
        count, last = count + len(places), places[-1]
    if not count:
        raise table.error("the table has no rows")
    return np.arange(count)


def _warn_of_doubtful_names(origin: Origin, names: NDArray[Any]) -> None:
    if pair := first_alike(names, _loose_key):
        first, second = names[list(pair)]
        how = "in case" if str(first).casefold() == str(second).casefold() else "in spelling"
        cause = f"`{first}` and `{second}` differ only {how}, and are read as two instances"
        origin.warn("alike", cause)
    if len(names) > 1 and _loose_key(names[-1]) in ("total", "totals", "sum", "grand total"):
        origin.warn("total", f"`{names[-1]}` is read as an instance; is it a row of totals?")


def _loose_key(name: InstanceName) -> str:
    return unicodedata.normalize("NFKC", name_key(name)).casefold().rstrip(".:")


def repetition(origin: Origin, what: str, name: InstanceName, places: Integers) -> InputError:
    """`what` stands at both `places`."""
    first = origin.where(places[0]).removeprefix(f"{origin.label}, ")
    cause = f"{what} is repeated; it was first given at {first}"
    if re.fullmatch(r"\d{4}-\d\d-\d\d 0[0-3]:[\d:]+", name_key(name)):
        cause += ". If the clocks went back, give the times with their offsets from UTC"
    return origin.error(cause, places[1])
