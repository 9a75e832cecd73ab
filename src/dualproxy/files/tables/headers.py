"""What the cells of a header mean, however they are spelt."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from dualproxy.errors import InputError
from dualproxy.files.containers.numbers import CURRENCY_SIGN
from dualproxy.files.containers.table import ColumnNames
from dualproxy.files.tables.elements import QUANTITIES
from dualproxy.files.wording import listed

# Each column's own name comes first. All are in lower case, without spaces, signs and units.
SPELLINGS = {
    role: spellings.split()
    for role, spellings in {
        "bus": "bus busi busid busno busnr busnum busnumber node nodeid",
        "pd": "pd p pl pload loadp pset pdemand load demand active activepower activeload",
        "qd": "qd q ql qload loadq qset qdemand reactive reactivepower reactiveload",
        "cost": "cost costs totalcost objective obj",
        "element": "element elementtype type kind component",
        "id": "id elementid row",
        "gen": "gen generator genid generatorid genrow",
        "pg": "pg pgen",
        "qg": "qg qgen",
        "vm": "vm vmag",
        "va": "va vang",
        "dc_p": "dcp",
        "dc_qf": "dcqf",
        "dc_qt": "dcqt",
        "min_p_mw": "minp",
        "max_p_mw": "maxp",
        **{name: name for name in ("pmin", "pmax", "qmin", "qmax", "c0", "c1", "c2")},
    }.items()
}
ROLES = {spelling: role for role, spellings in SPELLINGS.items() for spelling in spellings}
# Columns that name an instance, alone or together.
MOMENTS = ("timestamp", "datetime", "snapshot", "snapshots")
CALENDAR = ("year", "month", "day", "hour", "minute", "period", "interval", "step", "timestep", "t")
SCENARIOS = ("scenario", "scenarioid", "loadscenario", "sample", "sampleid", "case", "caseid")
INSTANCES = ("instance", "instances", "instanceid", "instancename")
NAMING = (*INSTANCES, *SCENARIOS, *MOMENTS, "date", "time", *CALENDAR)

_UNIT_OF = {
    **dict.fromkeys(("pd", "pg", "pmin", "pmax", "min_p_mw", "max_p_mw", "dc_p"), "MW"),
    **dict.fromkeys(("qd", "qg", "qmin", "qmax", "dc_qf", "dc_qt"), "MVAr"),
    **dict.fromkeys(("cost", "c0"), "$/h"),
    **dict.fromkeys(("c1", "c2"), "$/MWh"),
    "vm": "per unit",
    "va": "degrees",
}
_UNITS = {
    "mw": "MW",
    "mvar": "MVAr",
    "¤": "$/h",  # these two stand for any currency
    "¢": "$/MWh",
    "pu": "per unit",
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "degrees"),
    **dict.fromkeys(("w", "kw", "gw", "kwh", "mwh", "gwh", "var", "kvar", "gvar"), "other"),
    **dict.fromkeys(("kva", "mva", "kv", "rad", "radians", "%"), "other"),
}
_FILLERS = ("in", "at", "utc", "local")
_TOKEN = re.compile(r"[^\W\d_]+|[0-9]+|[%°¤¢]")
_CURRENCIES = (
    "usd|eur|euros?|gbp|chf|cad|aud|nzd|jpy|cny|rmb|inr|brl|sek|nok|dkk|pln|zł|kr|dollars?"
)
# A sign, a common name, or any code before `/h` or `/MWh`. `k€` and `MUSD` are no plain currency.
_MONEY = re.compile(
    rf"((?<![^\W_])(us|[acr]|nz)(?=\$))?({CURRENCY_SIGN.pattern}|(?<![^\W_])({_CURRENCIES}"
    r"|(?-i:(?![KMG][WV]|MIO|MLN)[A-Z]{3})(?=\s*/\s*(h|mw)))(?![^\W_]))"
    r"(\s*(/|_?per_?)\s*(?P<energy>mw\^?[2²]?\s*)?h(ou)?r?)?",
    re.IGNORECASE,
)
_NO_UNIT = re.compile(r"[-–\s\[\]()]*")
_ELEMENT = re.compile(r"^(bus|node|gen(erator)?)+|(bus|node|gen(erator)?)+$")
_LIKE_LOADS = re.compile(r".*(area|zone|region)|pd|qd|load|demand|bus|node|$")
_OPFLEARN = re.compile(r"load\d+:[pq]l|gen\d+:(p_gen|vm_gen|pg)")
_OUR_OWN = re.compile(r"(pd|qd|pg|qg|vm|va)_([0-9]{1,15})")
_NOTES = re.compile(
    r"status|notes?|comments?|remarks?|seconds|violation|worst|bound|gap|step|split"
)
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    key: str  # `Pd_12 (MW)` has the key pd12,
    word: str  # the word pd,
    number: int | None  # the number 12,
    unit: str  # and the unit MW

    @property
    def role(self) -> str | None:
        """Of a column that stands for itself, and not for one bus or generator."""
        if self.key in ("", "load", "demand") and self.unit in ("MW", "MVAr"):
            return "pd" if self.unit == "MW" else "qd"
        return ROLES.get(self.key)

    @property
    def quantity(self) -> str | None:
        """Of a column for one bus, generator or DC line."""
        if self.number is None:
            return None
        if self.word in ("", "bus", "node", "load", "demand"):
            return "qd" if self.unit == "MVAr" else "pd"
        if found := ROLES.get(self.word):
            return found
        found = ROLES.get(word := _ELEMENT.sub("", self.word))
        if found in ("pd", "qd") and "gen" in self.word:
            return {"p": "pg", "q": "qg"}.get(word)
        return None if word.startswith("dc") else found

    @property
    def owner(self) -> str:
        """What its number counts, if it says so, as `pg_bus3` and `vm_gen2` do."""
        if "bus" in self.word or "node" in self.word:
            return "buses"
        return "generators" if "gen" in self.word else ""

    @property
    def looks_like_loads(self) -> bool:
        """Such as `area 2`, `pd_2_3` or `2.1`."""
        return self.key != self.word and bool(_LIKE_LOADS.match(self.word))

    @property
    def is_note(self) -> bool:
        return bool(_NOTES.fullmatch(self.key))

    def has_unit_of(self, role: str) -> bool:
        return self.unit in ("", _UNIT_OF.get(role)) or (role in ("c1", "c2") and "$" in self.unit)


@lru_cache(maxsize=4096)
def heading_of(cell: str) -> Heading:
    if plain := _OUR_OWN.fullmatch(cell):  # a short cut, for there may be 100,000 of them
        return Heading(plain[1] + plain[2], plain[1], int(plain[2]), "")
    text = _MONEY.sub(lambda money: " ¢ " if money["energy"] else " ¤ ", cell[:_LONGEST_HEADING])
    text = re.sub(r"(?<=\d)\.0+\b", "", re.sub(r"\b(p\.\s?u|per.unit)\b", "pu", text.lower()))
    tokens = [token for token in _TOKEN.findall(text) if token not in _FILLERS]
    units = [_UNITS[token] for token in tokens if token in _UNITS]
    tokens = [token for token in tokens if token not in _UNITS]
    digits = [token for token in tokens if token.isascii() and token.isdigit()]
    is_numbered = len(digits) == 1 and len(digits[0]) < 16 and not re.match(r"\s*[-{]", text)
    return Heading(
        key="".join(tokens),
        word="".join(token for token in tokens if token not in digits),
        number=int(digits[0]) if is_numbered else None,
        unit=units[0] if units else "",
    )


def are_units(names: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether this row under a header gives a quantity's unit, or has dashes and no instance."""
    pairs = list(zip(map(heading_of, names), map(heading_of, cells), strict=False))
    if all(map(_NO_UNIT.fullmatch, cells)):
        return any(name.key in NAMING for name, _ in pairs)
    return any(_takes_unit(name) and cell.unit and not cell.key for name, cell in pairs)


def _takes_unit(heading: Heading) -> bool:
    return (heading.role or heading.quantity) in _UNIT_OF


def _with_unit(heading: Heading, cell: str) -> Heading:
    """A unit that is not known, or that contradicts the heading's, is never passed over."""
    below = heading_of(cell)
    if not _takes_unit(heading) or not (below.key or below.unit):
        return heading
    is_clear = not below.key and heading.unit in ("", below.unit)
    return heading._replace(unit=below.unit if is_clear else "other")


class Header:
    def __init__(self, columns: ColumnNames) -> None:
        self.label, self.cells = columns.label, [name.strip() for name in columns.names]
        self.row_labels, self.arrays = list(columns.row_labels), set(columns.arrays)
        self.headings = list(map(heading_of, self.cells))
        self._units = dict(enumerate(columns.units[: len(self.cells)]))
        for column, unit in self._units.items():
            self.headings[column] = _with_unit(self.headings[column], unit)

    def quantities(self) -> dict[int, str]:
        """The columns of one element each, and those of arrays, with what they hold."""
        if any(map(_OPFLEARN.fullmatch, self.cells)):
            raise InputError(
                f"{self.label}: this is OPFLearn's layout, which is in per unit and numbers the "
                "loads, not their buses. Multiply its powers by the case's baseMVA, and call the "
                "columns pd_<bus>, qd_<bus>, pg_<g> and vm_gen<g>"
            )
        found = (
            (column, heading.role if column in self.arrays else heading.quantity)
            for column, heading in enumerate(self.headings)
            if column not in self.row_labels
        )
        return {column: name for column, name in found if name and name in QUANTITIES}

    def others(self, read: Iterable[int]) -> list[int]:
        """The columns with a name, but for these and the rows' labels."""
        known = {*read, *self.row_labels}
        return [column for column, cell in enumerate(self.cells) if cell and column not in known]

    @cached_property
    def _by_role(self) -> dict[str | None, list[int]]:
        columns: dict[str | None, list[int]] = {}
        for column, heading in enumerate(self.headings):
            columns.setdefault(heading.role, []).append(column)
        return columns

    def find(self, role: str) -> int | None:
        """The column of this meaning. Its own name goes before any other spelling."""
        columns = self._by_role.get(role, [])
        columns = [at for at in columns if self.headings[at].key == SPELLINGS[role][0]] or columns
        usable = [at for at in columns if self.headings[at].has_unit_of(role)]
        if columns and not usable and role in _UNIT_OF:
            raise self.wrong_unit(columns[0], role)
        if len(usable) > 1:
            raise self.repeated(role, usable)
        return usable[0] if usable else None

    def require(self, role: str) -> int:
        if (column := self.find(role)) is None:
            raise self.missing(f"`{role}`")
        return column

    def quoted(self, columns: Iterable[int]) -> str:
        return listed(
            [f"`{self.cells[at][:40]}`" if self.cells[at] else f"number {at + 1}" for at in columns]
        )

    def missing(self, what: str) -> InputError:
        found = self.quoted(column for column, cell in enumerate(self.cells) if cell)
        return InputError(f"{self.label}: no column {what}; found {found or 'none'}")

    def repeated(self, name: str, columns: Sequence[int]) -> InputError:
        return InputError(
            f"{self.label}: the header has two columns called {name}: {self.quoted(columns[:2])}"
        )

    def wrong_unit(self, column: int, role: str) -> InputError:
        cause = f"column {self.quoted([column])} must be in {_UNIT_OF[role]}"
        unit = self._units.get(column, "").strip()[:40]
        return InputError(f"{self.label}: {cause}" + f", but has `{unit}` under it" * bool(unit))
