"""Figures published by Qiu, Tanneau and Van Hentenryck, "Dual Conic Proxies for AC Optimal Power
Flow". They stand beside ours for comparison; none was measured by us."""

from collections.abc import Sequence
from functools import cache

from dualproxy.files.opening import PAPER_CASES, read_case

NOTE = "'Paper' is what Qiu, Tanneau and Van Hentenryck published; this run did not measure it."
BEST_METHOD = "plain-nu-polar"

# Branches, independent variables, then nominal, least and greatest total load in per unit.
SYSTEMS = {
    "ieee14": (20, 168, 2.6, 1.9, 2.9),
    "ieee118": (186, 1538, 42.4, 33.4, 51.8),
    "ieee300": (411, 3477, 235.3, 184.8, 250.3),
    "pegase1354": (1991, 16645, 730.6, 581.3, 772.3),
    "pegase2869": (4585, 37833, 1324.4, 1053.9, 1529.8),
}
# Mosek's largest violations in the rows of generators, flows, w, wr and wi.
VIOLATIONS = {
    "ieee14": (0.00, 0.00, 0.02, 0.02, 0.02),
    "ieee118": (0.01, 0.00, 0.95, 0.17, 1.23),
    "ieee300": (0.08, 0.10, 516.51, 73.74, 211.61),
    "pegase1354": (0.01, 0.01, 93.24, 75.62, 12.16),
    "pegase2869": (0.01, 0.01, 100.48, 100.77, 25.64),
}
# Mean, standard deviation and maximum gap in percent: of the DCP, then of completed Mosek duals.
# The paper's variants are our plain methods.
GAPS = {
    ("ieee14", "plain-lambda-rect"): (1.17, 5.50, 25.20, 0.00, 0.00, 0.01),
    ("ieee14", "plain-lambda-polar"): (0.32, 5.53, 24.79, 0.00, 0.00, 0.00),
    ("ieee14", "plain-nu-rect"): (0.54, 5.48, 24.68, 0.00, 0.00, 0.01),
    ("ieee14", "plain-nu-polar"): (0.05, 5.51, 24.52, 0.00, 0.00, 0.01),
    ("ieee118", "plain-lambda-rect"): (0.76, 0.49, 2.51, 0.00, 0.00, 0.00),
    ("ieee118", "plain-lambda-polar"): (0.40, 0.45, 2.07, 0.00, 0.00, 0.00),
    ("ieee118", "plain-nu-rect"): (0.36, 0.09, 0.98, 0.00, 0.00, 0.00),
    ("ieee118", "plain-nu-polar"): (0.08, 0.15, 0.57, 0.00, 0.00, 0.00),
    ("ieee300", "plain-lambda-rect"): (1.47, 1.46, 14.86, 0.00, 0.01, 0.18),
    ("ieee300", "plain-lambda-polar"): (0.94, 1.46, 14.45, 0.00, 0.01, 0.18),
    ("ieee300", "plain-nu-rect"): (0.86, 1.37, 14.11, 0.00, 0.01, 0.18),
    ("ieee300", "plain-nu-polar"): (0.58, 1.27, 13.56, 0.00, 0.01, 0.18),
    ("pegase1354", "plain-lambda-rect"): (54.86, 5.01, 63.28, 0.02, 0.01, 0.06),
    ("pegase1354", "plain-lambda-polar"): (54.77, 5.02, 63.20, 0.02, 0.01, 0.06),
    ("pegase1354", "plain-nu-rect"): (2.14, 0.23, 2.66, 0.01, 0.00, 0.04),
    ("pegase1354", "plain-nu-polar"): (1.62, 0.18, 2.08, 0.01, 0.00, 0.04),
    ("pegase2869", "plain-lambda-rect"): (67.82, 4.86, 75.28, 0.02, 0.01, 0.05),
    ("pegase2869", "plain-lambda-polar"): (67.53, 4.90, 75.06, 0.02, 0.01, 0.05),
    ("pegase2869", "plain-nu-rect"): (2.09, 0.17, 2.62, 0.02, 0.00, 0.04),
    ("pegase2869", "plain-nu-polar"): (1.57, 0.18, 2.11, 0.02, 0.00, 0.04),
}
# Seconds: the best DCP for 512 instances on a GPU, then one solve by Mosek and by 128-bit Clarabel.
SECONDS = {
    "ieee14": (0.004, 0.01, 0.12),
    "ieee118": (0.021, 0.44, 1.32),
    "ieee300": (0.015, 1.26, 5.28),
    "pegase1354": (0.032, 10.19, 33.14),
    "pegase2869": (0.066, 51.32, 90.32),
}


@cache
def paper_system(fingerprint: str, buses: int) -> str:
    """The paper's name for this very network, whatever the config calls it, or else ''."""
    candidates = (
        name for name in PAPER_CASES if name.lstrip("abcdefghijklmnopqrstuvwxyz") == str(buses)
    )
    return next((name for name in candidates if read_case(name).fingerprint == fingerprint), "")


def published(names: Sequence[str], values: Sequence[float] | None) -> dict[str, float | None]:
    """A row's `paper_` columns, which are empty where the paper has no figures."""
    columns = [f"paper_{name}" for name in names]
    return dict(zip(columns, values, strict=True)) if values else dict.fromkeys(columns)


def notes_for(rows: Sequence[dict[str, object]], *remarks: str) -> list[str]:
    """The credit, with these remarks, if any row holds a published figure."""
    cells = (cell for row in rows for name, cell in row.items() if "paper_" in name)
    return [" ".join([NOTE, *remarks])] if any(cell is not None for cell in cells) else []
