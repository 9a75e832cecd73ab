"""Finding the instances of one table among those of another."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dualproxy.files.containers.memory import is_count
from dualproxy.files.containers.origin import Origin
from dualproxy.grid.arrays import Integers

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Never with slashes: 01/02/2024 is one day in London and another in Boston.
_DAY_FIRST = re.compile(
    rf"(\d\d?)(?:\.(\d\d?)\.|[- ]({'|'.join(_MONTHS)})[- ])(\d{{4}})", re.I | re.A
)
_TIME = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)"
    r"(?:[T ](\d\d?):(\d\d)(?::(\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?P<zone>Z|UTC|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_AMBIGUOUS = -2


def name_key(name: object, keep_zone: bool = True) -> str:
    """Equal for two spellings of one name. A time with a zone stands for its moment in UTC."""
    text = unicodedata.normalize("NFC", str(name)).strip()
    if not (found := _TIME.fullmatch(_year_first(text))):
        return text
    is_zoned = keep_zone and found["zone"] is not None
    try:
        year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
        moment = datetime(year, month, day) + timedelta(0, 3600 * hour + 60 * minute + second)
        if is_zoned and found["sign"]:
            offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
            moment += offset if found["sign"] == "-" else -offset
    except (ValueError, OverflowError):
        return text
    fraction = f".{found['fraction'] or ''}".rstrip("0").rstrip(".")
    return f"{moment}{fraction}{'Z' * is_zoned}"


def _year_first(text: str) -> str:
    if not (found := _DAY_FIRST.match(text)):
        return text
    month = found[2] or _MONTHS.index(found[3].lower()) + 1
    return f"{found[4]}-{month}-{found[1]}{text[found.end() :]}"


def not_among(name: object, names: NDArray[Any]) -> str:
    return f"the loads have no instance {name}; their first is called {names[0]}"


def position_of(name: object, names: NDArray[Any]) -> int:
    """Of the instance with this name in any spelling, or for None, of the only one."""
    origin = Origin("instance")
    if name is None and len(names) > 1:
        raise origin.error(f"there are {len(names):,}, so name one, such as {names[0]}")
    wanted = np.array([str(names[0] if name is None else name)], object)
    if (position := int(NameIndex(names, origin).positions(wanted)[0])) < 0:
        raise origin.error(not_among(name, names))
    return position


def first_alike(names: NDArray[Any], key: Callable[[Any], str] = str) -> tuple[int, int] | None:
    """The first two positions whose names have one key. Only hashes are held, to save memory."""
    is_numbers = names.dtype.kind in "iu"
    hashes = names if is_numbers else np.fromiter((hash(key(name)) for name in names), np.int64)
    ordered = np.sort(hashes)
    seen: dict[str, int] = {}
    for position in np.flatnonzero(
        np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]])
    ).tolist():
        if (first := seen.setdefault(key(names[position]), position)) != position:
            return first, position
    return None


class NameIndex:
    """`origin` is the table whose names are looked up, and takes the warnings."""

    def __init__(self, names: NDArray[Any], origin: Origin) -> None:
        self._names, self._origin = names, origin

    def positions(self, others: NDArray[Any]) -> Integers:
        """Where each of the others is among the names; negative where it is not."""
        if self._names.dtype.kind in "iu" and others.dtype.kind in "iu":
            order, ordered = self._sorted
            at = np.searchsorted(ordered, others).clip(max=len(ordered) - 1)
            count = np.searchsorted(ordered, others, "right") - at
            found = np.where(ordered[at] != others, -1, np.where(count > 1, _AMBIGUOUS, order[at]))
        else:
            found = np.fromiter((self._position(str(name)) for name in others), np.int64)
        for name in others[found == _AMBIGUOUS]:
            raise self._origin.error(f"several instances could be meant by {name}")
        return found

    def order_of(self, others: NDArray[Any]) -> Integers | None:
        """The positions, if the others are just these names in some order."""
        if others.shape != self._names.shape or first_alike(self._names):
            return None
        found = self.positions(others)
        return found if np.array_equal(np.sort(found), np.arange(len(found))) else None

    def _position(self, name: str) -> int:
        if (position := self._by_text.get(name)) is not None:
            return position
        key = name_key(name)
        if (position := self._by_key.get(key)) is not None:
            return position
        position = self._by_clock.get(name_key(name, keep_zone=False), -1)
        if position < 0:
            return position
        other = self._names[position]
        if key.endswith("Z") == name_key(other).endswith("Z"):
            return -1
        cause = f"{name} is taken for {other}, though only one of them has a time zone"
        self._origin.warn("time zone", cause)
        return position

    @cached_property
    def _sorted(self) -> tuple[Integers, NDArray[Any]]:
        order = np.argsort(self._names)
        return order, self._names[order]

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return _lookup(map(str, self._names))

    @cached_property
    def _by_key(self) -> dict[str, int]:
        return _lookup(map(name_key, self._names))

    @cached_property
    def _by_clock(self) -> dict[str, int]:
        return _lookup(name_key(name, keep_zone=False) for name in self._names)


def _lookup(keys: Iterable[str]) -> dict[str, int]:
    positions: dict[str, int] = {}
    for position, key in enumerate(keys):
        positions[key] = _AMBIGUOUS if key in positions else position
    return positions


def pairing(labels: NDArray[Any], names: NDArray[Any], origin: Origin) -> Integers:
    """For each label, its position among the loads' `names`; negative where it has none.

    A side that only counts its rows may be meant by position, so it is never paired silently
    in a way that the other reading contradicts.
    """
    found, in_order = NameIndex(names, origin).positions(labels), np.arange(len(labels))
    may_be_by_position = len(labels) == len(names) and (is_count(labels) or is_count(names))
    if not may_be_by_position or np.array_equal(found, in_order):
        return found
    if (found >= 0).all():
        cause = "matched to the loads by label, not by position: the two are in different orders"
        origin.warn("pairing", cause)
        return found
    if not is_count(labels) or (found >= 0).any():
        cause = "its labels are not the loads' instance names, so it is matched by position"
        origin.warn("pairing", cause)
    return in_order
