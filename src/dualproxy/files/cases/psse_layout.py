"""The sections of a PSS/E RAW file in each version, and the fields of their records."""

from typing import NamedTuple

VERSIONS = range(32, 36)
UNUSED = "-"
TEXTS = ("ID", "NAME")


class Line(NamedTuple):
    """One line of a record."""

    fields: list[tuple[str, str]]  # names and defaults, up to the last field that matters
    most: int | None  # how many fields it may have


# Each section, and a pattern for what comments call it.
_SECTIONS = {
    "bus": "BUS",
    "load": "LOAD",
    "fixed shunt": "FIXED",
    "generator": "GENERATOR",
    "branch": "(NON.?TRANSFORMER )?BRANCH",
    "system switching device": "SYSTEM SWITCHING",
    "transformer": "TRANSFORMER (?!IMP)",
    "area": "AREA (DATA|INTERCHANGE)",
    "two-terminal DC": "(TWO|2).TERMINAL",
    "VSC DC line": "VSC|VOLTAGE SOURCE",
    "impedance correction": "(TRANSFORMER )?IMPEDANCE",
    "multi-terminal DC": "MULTI.TERMINAL",
    "multi-section line": "MULTI.SECTION",
    "zone": "ZONE",
    "inter-area transfer": "INTER.AREA",
    "owner": "OWNER",
    "FACTS device": "FACTS",
    "switched shunt": "SWITCHED",
    "GNE device": "GNE",
    "induction machine": "INDUCTION",
    "substation": "SUBSTATION",
}
_SINCE = {"system switching device": 34, "induction machine": 33, "substation": 34}


def sections(version: int) -> dict[str, str]:
    """In their order, each with the pattern of its name."""
    return {name: _SECTIONS[name] for name in _SECTIONS if version >= _SINCE.get(name, 0)}


def record_lines(section: str, version: int, windings: int = 2) -> list[Line]:
    """A field of a line's text is `NAME` or `NAME=default`, and `-3` stands for 3 unused ones."""
    new, newest = int(version >= 34), int(version >= 35)
    ratings = 11 if new else 2  # beside the first

    def winding(k: int) -> tuple[str, int]:
        return (
            f"WINDV{k} NOMV{k}=0 ANG{k}=0 RATE{k}=0 -{ratings} COD{k}=0 -{6 + newest} TAB{k}=0",
            27 if new else 17,
        )

    def impedance(pair: str) -> str:
        return f"R{pair}=0 X{pair} SBASE{pair} "

    transformer = ("I J K=0 ID=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 - NAME STAT=1", 22)
    lines: dict[str, list[tuple[str, int | None]]] = {
        "bus": [("I NAME BASKV=0 IDE=1 AREA=1 ZONE=1 - VM=1 VA=0 NVHI NVLO", 13)],
        "load": [
            (
                "I ID=1 STAT=1 -2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"
                + " -3 DGENP=0 DGENQ=0 DGENF=0" * new,
                18 if new else 14,
            )
        ],
        "fixed shunt": [("I ID=1 STAT=1 GL=0 BL=0", 5)],
        "generator": [
            (
                f"I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 -{1 + newest} MBASE=100 -2 RT=0 XT=0 -"
                f" STAT=1 - PT=9999 PB=-9999 -{8 + newest} WMOD=0",
                30 if new else 28,
            )
        ],
        "branch": [
            (
                f"I J ID=1 R=0 X B=0 {'NAME' * new} RATE=0 -{ratings} GI=0 BI=0 GJ=0 BJ=0 STAT=1",
                34 if new else 24,
            )
        ],
        "system switching device": [("I J -14 STAT=1", 21)],
        "transformer": [transformer, (impedance("1-2"), 11), winding(1), ("WINDV2 NOMV2=0", None)],
        "area": [("I ISW=0 PDES=0", None)],
        "two-terminal DC": [("- STAT=0", None), ("", None), ("", None)],
        "VSC DC line": [("- STAT=1", None), ("", None), ("", None)],
        "FACTS device": [("-3 STAT=1", None)],
        "switched shunt": [
            (f"I {'ID=1' * newest} MODSW=1 - STAT=1 -{5 + newest} BINIT=0", 36 if newest else 27)
        ],
        "induction machine": [("I - STAT=1", None)],
    }
    if windings == 3:
        star = "".join(map(impedance, ("1-2", "2-3", "3-1"))) + "VMSTAR=1 ANSTAR=0"
        lines["transformer"] = [transformer, (star, 11), *map(winding, (1, 2, 3))]
    return [Line(_fields(text), most) for text, most in lines.get(section, [("", None)])]


def _fields(text: str) -> list[tuple[str, str]]:
    fields = []
    for word in text.split():
        if word.startswith(UNUSED):
            fields += [(UNUSED, "0")] * int(word[1:] or 1)
        else:
            name, _, default = word.partition("=")
            fields.append((name, default))
    return fields
