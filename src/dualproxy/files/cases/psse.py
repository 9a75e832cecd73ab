"""A PSS/E RAW file as MATPOWER's matrices. powerio turns its units into per unit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.converter import positions
from dualproxy.files.cases.matrices import (
    ISOLATED,
    POLYNOMIAL,
    CaseMatrices,
    Matrix,
    end_shunts,
    sum_at_buses,
)
from dualproxy.files.cases.psse_checks import STAR_VOLTAGES, check_records, warn_of_changes
from dualproxy.files.cases.psse_layout import sections
from dualproxy.files.cases.psse_records import RawFile, Record, read_records
from dualproxy.grid.arrays import Floats

Element = Mapping[str, Any]  # as powerio gives it

_PARSED = ("bus", "load", "fixed shunt", "generator", "branch", "transformer", "switched shunt")
# The status of a transformer with three windings, at which each of them alone is out.
_ONLY_THIS_IS_OUT = (4, 2, 3)


def matrices_of_raw(source: str, text: str) -> CaseMatrices:
    """The case in a file's text, with a cost of 1 for each MW. `source` names it in messages."""
    raw = read_records(source, text)
    if not raw.records["bus"]:
        raise InputError(f"{source}: it has no buses")
    check_records(raw)
    parsed = _parsed(raw)
    warn_of_changes(raw)

    two_windings = [record for record in raw.records["transformer"] if not record.numbers["K"]]
    three_windings = [record for record in raw.records["transformer"] if record.numbers["K"]]
    first_star = max(bus["id"] for bus in parsed.buses) + 1
    windings = [
        winding
        for k, pair in enumerate(zip(parsed.transformers_3w, three_windings, strict=True))
        for winding in _windings(*pair, first_star + k)
    ]
    records = raw.records["branch"] + two_windings + [r for r in three_windings for _ in range(3)]
    gen = _matrix(raw, "gen", "generator", raw.records["generator"]).with_columns(
        **_columns(
            parsed.generators,
            "GEN_BUS:bus PG:pg QG:qg PMIN:pmin PMAX:pmax QMIN:qmin QMAX:qmax GEN_STATUS:in_service",
        )
    )
    return CaseMatrices(
        source,
        raw.base_mva,
        bus=_bus_matrix(raw, parsed, three_windings, first_star),
        gen=gen,
        branch=_branch_matrix(raw, parsed.branches + windings, records),
        gencost=Matrix("gencost", {}, gen.numbers, gen.place).with_columns(
            MODEL=POLYNOMIAL, NCOST=2, COST=np.tile([1.0, 0.0], (len(gen), 1))
        ),
        bus_names=[record.texts["NAME"] for record in raw.records["bus"]]
        + ["star point of {I:.0f}-{J:.0f}-{K:.0f}".format(**r.numbers) for r in three_windings],
        has_costs=False,
    )


def _parsed(raw: RawFile) -> Any:
    try:
        import powerio
    except ImportError as error:
        needed = "a PSS/E file is read with powerio: pip install 'dualproxy[psse]'"
        raise InputError(f"{raw.source}: {needed} ({error})") from None

    version = max(raw.version, 33)  # which only adds fields at the ends of 32's records
    lines = [f"0, {raw.base_mva!r}, {version}, 0, 0, 60", "title", "title"]
    for section in sections(version):
        if section != "bus" or version >= 34:
            lines.append(f"0 / BEGIN {section.upper()} DATA")
        lines += [record.text for record in raw.records[section] if section in _PARSED]
        if section == _PARSED[-1]:
            break
    try:
        module = powerio.parse("\n".join([*lines, "0", "Q", ""]).encode(), format="psse")
    except powerio.PowerIOError as error:
        raise InputError(f"{raw.source}: powerio cannot read it ({error})") from None
    for remark in module.diagnostics:
        if remark.code != "READ.PSSE.RETAINED_SOURCE_ONLY":  # of fields that the checks have seen
            raise InputError(f"{raw.source}: powerio does not read it as written: {remark.message}")
    return module.value


def _matrix(raw: RawFile, name: str, word: str, records: Sequence[Record]) -> Matrix:
    """With a row for each record, and no columns yet."""

    def place(number: int) -> str:
        row = "" if name == "bus" else f", {word} {number}"
        return f"{raw.source}: line {records[number - 1].line}{row}"

    return Matrix(name, {}, np.arange(len(records)) + 1, place)


def _columns(elements: Sequence[Element], names: str) -> dict[str, Floats]:
    """`names` has pairs of a column and powerio's key."""
    pairs = (pair.split(":") for pair in names.split())
    return {name: np.array([one[key] for one in elements], np.float64) for name, key in pairs}


def _bus_matrix(raw: RawFile, parsed: Any, three_windings: list[Record], first_star: int) -> Matrix:
    """Star points follow the file's buses, each in the area and zone of its first winding."""
    own = raw.table("bus")
    buses = [bus | {"type": kind} for bus, kind in zip(parsed.buses, own["IDE"], strict=True)]
    by_number, (low, high) = {bus["id"]: bus for bus in buses}, STAR_VOLTAGES
    for k, transformer in enumerate(parsed.transformers_3w):
        ends = [by_number[winding["bus"]] for winding in transformer["windings"]]
        is_on = transformer["in_service"] and any(end["type"] != ISOLATED for end in ends)
        point = {"id": first_star + k, "vm": transformer["star_vm"], "va": transformer["star_va"]}
        point |= {"type": 1 if is_on else ISOLATED, "vmin": low, "vmax": high}
        buses.append(ends[0] | point)
    columns = _columns(
        buses,
        "BUS_I:id BUS_TYPE:type VM:vm VA:va REFERENCE_VA:va VMIN:vmin VMAX:vmax BUS_AREA:area"
        " ZONE:zone",
    )
    for elements, names in ((parsed.loads, "PD:p QD:q"), (parsed.shunts, "GS:g BS:b")):
        values = _columns([one for one in elements if one["in_service"]], f"at:bus {names}")
        at = positions(columns["BUS_I"], values.pop("at"))
        columns |= {name: sum_at_buses(values[name], at, len(buses)) for name in values}
    return _matrix(raw, "bus", "bus", raw.records["bus"] + three_windings).with_columns(**columns)


def _windings(transformer: Element, record: Record, star: int) -> list[Element]:
    """A branch from each winding's bus to the star point, with the keys of powerio's branches."""
    between = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]  # 1-2, 2-3 and 3-1
    branches: list[Element] = []
    for k, winding in enumerate(transformer["windings"]):
        impedance = (between[k] + between[k - 1] - between[k - 2]) / 2
        if abs(impedance) < 1e-12 * max(map(abs, between)):  # nothing but the sum's rounding
            impedance = 0
        # The magnetising admittance is at the first bus, and a branch's shunts are behind its tap.
        scale = winding["tap"] ** 2 * (k == 0)
        branches.append(
            {
                **winding,
                "from_id": winding["bus"],
                "to_id": star,
                "r": impedance.real,
                "x": impedance.imag,
                "g_fr": transformer["mag_g"] * scale,
                "b_fr": transformer["mag_b"] * scale,
                "g_to": 0,
                "b_to": 0,
                "in_service": record.numbers["STAT"] not in (0, _ONLY_THIS_IS_OUT[k]),
            }
        )
    return branches


def _branch_matrix(raw: RawFile, branches: list[Element], records: list[Record]) -> Matrix:
    """Lines, transformers with two windings, and then the windings of those with three."""
    is_line = np.arange(len(records)) < len(raw.records["branch"])
    matrix = _matrix(raw, "branch", "branch", records).with_columns(
        **_columns(
            branches,
            "F_BUS:from_id T_BUS:to_id BR_R:r BR_X:x TAP:tap SHIFT:shift RATE_A:rate_a"
            " BR_STATUS:in_service",
        ),
        **end_shunts(**_columns(branches, "g_from:g_fr b_from:b_fr g_to:g_to b_to:b_to")),
        LIMITS_CURRENT=np.where(is_line, raw.lines_limit_current, raw.transformers_limit_current),
    )
    is_winding = np.array([bool(record.numbers.get("K")) for record in records], bool)
    is_short = (matrix["BR_R"] == 0) & (matrix["BR_X"] == 0) & (matrix["BR_STATUS"] != 0)
    matrix.require(
        ~(is_winding & is_short), "a winding with no impedance to its star point is not modelled"
    )
    return matrix
