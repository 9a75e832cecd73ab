"""The summary of `certify` as one HTML page that needs no other file, network or script."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path

from dualproxy import display
from dualproxy.display import printable
from dualproxy.explaining.marks import MarkedGrid
from dualproxy.files.atomic import atomic_path
from dualproxy.report.certification import BLAMED_LIMIT, STATUSES, Example, Summary
from dualproxy.report.certification_plots import histogram, ranking
from dualproxy.report.grid_drawing import GRID_STYLE, LETTERS, grid_drawing

_LIMITS_SHOWN = 8
_MEANINGS = {
    "feasible": "the dispatch meets the AC equations and every limit, to the tolerance",
    "violated": "the dispatch misses an equation or a limit",
    "infeasible": "no dispatch can serve the instance",
    "unsolved": "no dispatch was given or found",
}
_MARKS = {
    "violated": ("violation", "violations"),
    "binding": ("limit that binds", "limits that bind"),
    "shed": ("bus that sheds load", "buses that shed load"),
    "cause": ("bus that cannot balance", "buses that cannot balance"),
}
_WHAT_IS_PROVEN = """<p class="note"><strong>The bound is proven; feasibility is numerical.</strong>
No operating point that meets the AC equations and every limit costs less than the bound, whatever
the rounding. A dispatch is called feasible if, in floating-point arithmetic, it misses none of them
by more than the tolerance, beyond what the rounding of its stored values explains. Its gap says how
far its cost can be, at most, above the global optimum.</p>"""
_STYLE = """
:root { color-scheme: light dark; --page: #fff; --panel: #f3f5f7; --ink: #1b2229; --soft: #55616d;
  --rule: #d5dbe1; --feasible: #1f77b4; --violated: #d9600f; --infeasible: #7d54b0;
  --unsolved: #8a949e; }
@media (prefers-color-scheme: dark) { :root { --page: #14181d; --panel: #1e242b; --ink: #e6eaee;
  --soft: #a3aeb9; --rule: #38424d; --feasible: #5aa9e6; --violated: #f59352;
  --infeasible: #b493e0; } }
body { background: var(--page); color: var(--ink); font: 15px/1.5 system-ui, sans-serif;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .6rem; }
.figures, .columns { display: grid; gap: 1rem 2rem; align-items: start; }
.figures { grid-template-columns: repeat(auto-fit, minmax(9rem, 1fr)); margin: 1.2rem 0; }
.figures strong { display: block; font-size: 1.9rem; line-height: 1.2; }
.columns { grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); }
.note { background: var(--panel); padding: .8rem 1rem; border-radius: 6px; }
.shares { display: flex; gap: 2px; height: 1.1rem; } .shares span { min-width: 3px; }
.key { list-style: none; padding: 0; }
.key span { display: inline-block; width: .7em; height: .7em; margin-right: .5em; }
.feasible { --colour: var(--feasible); } .violated { --colour: var(--violated); }
.infeasible { --colour: var(--infeasible); } .unsolved { --colour: var(--unsolved); }
.shares span, .key span { background: var(--colour); print-color-adjust: exact; }
figure { margin: 0 0 1rem; } figcaption, .figures span, th, dt { color: var(--soft); }
figcaption { font-size: .87rem; }
svg { display: block; width: 100%; margin-bottom: .4rem; } svg rect { fill: var(--colour); }
svg line { stroke: var(--rule); } svg text { fill: var(--ink); font-size: 12.5px; }
.table { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: .9rem; }
th, td { padding: .2rem .5rem; border-bottom: 1px solid var(--rule); text-align: left;
  vertical-align: top; }
th { font-weight: 500; } td { overflow-wrap: anywhere; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
dl { display: grid; grid-template-columns: fit-content(40%) 1fr; gap: .2rem 1.5rem;
  overflow-wrap: anywhere; }
dd { margin: 0; }
"""


def write_page(
    path: str | Path, summary: Summary, facts: Mapping[str, str], marked: MarkedGrid | None = None
) -> None:
    """Write the page, whole or not at all.

    Args:
        path: the HTML file.
        summary: the results.
        facts: what was certified and how, such as the tolerance, listed in this order. The one
            named `case` is also part of the title.
        marked: the grid to draw, if there is a single instance.
    """
    cases = [value for name, value in facts.items() if name.lower() == "case"]
    only = summary.first if summary.instances == 1 else None
    heading = "Certification" if only else "Certified dispatches"
    title = _text(": ".join([heading, *map(str, cases[:1])]))
    listed = "".join(f"<dt>{_text(name)}</dt><dd>{_text(facts[name])}</dd>" for name in facts)
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
        f"<title>{title}</title>\n<style>{_STYLE}{GRID_STYLE if marked else ''}</style>",
        f"</head>\n<body>\n<h1>{title}</h1>",
        _verdict(summary, only) if only else _overview(summary),
        *(f"<p>{_text(sentence)}</p>" for sentence in summary.remarks.sentences()),
        _WHAT_IS_PROVEN,
        "" if only else _causes(summary),
        _drawing(marked) if marked else "",
        *(() if only else (_gaps(summary), _violations(summary))),
        f"<h2>About this run</h2>\n<dl>{listed}</dl>" if facts else "",
        "</body>\n</html>\n",
    ]
    with atomic_path(path) as scratch:
        scratch.write_text("\n".join(parts), encoding="utf-8")


def _verdict(summary: Summary, only: Example) -> str:
    """Of a single instance, which needs no shares or histograms."""
    status = next(status for status, count in summary.counts.items() if count)
    figures = {"verdict": STATUSES[status]}
    if math.isfinite(only.cost):
        figures["cost, $/h"] = display.amount(only.cost, ",")
    if status != "infeasible":
        figures["proven bound, $/h"] = _bound(only)
    if status == "feasible":
        figures["gap"] = display.percent(only.gap)
    sentences = [f"Instance {only.instance}: {_MEANINGS[status]}."]
    if status == "violated":
        size = f"{display.at_most(only.violation)} at " if math.isfinite(only.violation) else ""
        sentences.append(f"Largest violation: {size}{only.worst}.")
    sentences += [f"Main cause: {cause}." for _, cause in summary.examples.values()]
    if summary.negative_gaps:
        sentences.append(summary.negative_gaps_text())
    return (
        f'{_figures(figures)}\n<div class="shares"><span class="{status}" style="flex: 1"></span>'
        f"</div>\n<p>{_text(' '.join(sentences))}</p>"
        + (f"\n{_advice_on_causes(summary)}" if summary.causes else "")
    )


def _figures(figures: Mapping[str, str]) -> str:
    cells = (f"<div><strong>{_text(figures[n])}</strong><span>{n}</span></div>" for n in figures)
    return f'<div class="figures">{"".join(cells)}</div>'


def _bound(one: Example) -> str:
    return display.lower_bound(one.bound, ",") if math.isfinite(one.bound) else "none"


def _overview(summary: Summary) -> str:
    figures = {"instances": f"{summary.instances:,}"}
    if summary.instances:
        figures["feasible"] = summary.share("feasible")
    if summary.counts["feasible"]:
        figures["mean gap"] = display.percent(summary.mean_gap)
        figures["worst gap"] = display.percent(summary.largest_gaps[0].gap)

    present = {status: count for status, count in summary.counts.items() if count}
    shares = (f'<span class="{s}" style="flex: {count}"></span>' for s, count in present.items())
    key = (
        f'<li><span class="{status}"></span><strong>{count:,} {STATUSES[status]}</strong> '
        f"({_text(summary.share(status))}): {_MEANINGS[status]}</li>"
        for status, count in present.items()
    )
    return (
        f"{_figures(figures)}\n"
        f'<div class="shares">{"".join(shares)}</div>\n<ul class="key">{"".join(key)}</ul>'
    )


def _gaps(summary: Summary) -> str:
    heading = "<h2>Gaps of the feasible dispatches</h2>\n"
    if not summary.counts["feasible"]:
        return f"{heading}<p>No dispatch is feasible, so there is no gap to give.</p>"
    caption = "The cost less the bound, as a share of the cost. Gaps are rounded up, bounds down."
    if summary.gaps.counts[0]:
        caption += f" The first bar holds all gaps up to {summary.gaps.edges[0]:g}%."
    if summary.negative_gaps:
        caption += f" {summary.negative_gaps_text()}"
    plot = _figure(histogram(summary.gaps, "feasible", "gap in percent"), caption)
    table = _table(
        ("instance", "cost, $/h", "bound, $/h", "largest gaps"),
        (
            (
                one.instance,
                display.amount(one.cost, ","),
                _bound(one),
                display.percent(one.gap),
            )
            for one in summary.largest_gaps
        ),
        text_columns=1,
    )
    return f'{heading}<div class="columns">\n{plot}\n{table}\n</div>'


def _violations(summary: Summary) -> str:
    if not summary.counts["violated"]:
        return ""
    caption = "The largest violation of each violated dispatch."
    if summary.violations.counts[-1]:
        caption += (
            f" The last bar holds all above {summary.violations.edges[-1]:g}, and those with no "
            "finite operating point."
        )
    sizes = histogram(summary.violations, "violated", "violation, per unit or radians")
    often = [(printable(name), count) for name, count in summary.limits.most_common(_LIMITS_SHOWN)]
    limits = ranking(often, "violated", "The limits most often broken")
    table = _table(
        ("instance", "element and limit", "largest violations"),
        (
            (one.instance, one.worst, display.at_most(one.violation))
            for one in summary.largest_violations
        ),
        text_columns=2,
    )
    counted = "The limits most often broken. Each dispatch counts once, for its largest violation."
    plots = f"{_figure(sizes, caption)}\n{_figure(limits, counted)}"
    return f'<h2>Violations</h2>\n<div class="columns">\n{plots}\n</div>\n{table}'


def _causes(summary: Summary) -> str:
    if not summary.causes:
        return ""
    table = _table(
        ("main cause", "first instance", "instances"),
        (
            (whole if count == 1 else cause, instance, f"{count:,}")
            for cause, count in summary.causes.most_common(_LIMITS_SHOWN)
            for instance, whole in [summary.examples[cause]]
        ),
        text_columns=2,
    )
    return f"<h2>Why there is no dispatch</h2>\n{table}\n{_advice_on_causes(summary)}"


def _advice_on_causes(summary: Summary) -> str:
    note = f"{BLAMED_LIMIT} " * summary.blames_a_limit + (
        "<code>dualproxy explain</code> says how much load must be shed, and which limits to lift."
    )
    return f"<p>{note}</p>"


def _drawing(marked: MarkedGrid) -> str:
    key = "".join(
        f'<li><span class="{kind}"></span>{display.counted(count, *_MARKS[kind])}</li>'
        for kind, count in Counter(mark.kind for mark in marked.marks).items()
    )
    dashed = " Dashed branches are out." * bool(len(marked.network.open_branches))
    caption = (
        f"{marked.description} Squares are buses with generators.{dashed} The drawing shows what "
        "is joined to what, and is not a map. Point at a mark for its name."
    )
    rows = [
        (letter, f"shed at {mark.name}" if mark.kind == "shed" else mark.name, mark.size)
        for letter, mark in zip(LETTERS, marked.marks, strict=False)
    ]
    listed = "marked" if len(rows) == len(marked.marks) else f"the first {len(rows)} marked"
    header = "", listed, "amount" * any(size for *_, size in rows)
    table = _table(header, rows, text_columns=2) if rows else ""
    figure = _figure(grid_drawing(marked), caption)
    return f'<h2>The grid</h2>\n<ul class="key marks">{key}</ul>\n{figure}\n{table}'


def _figure(svg: str, caption: str) -> str:
    return f"<figure>\n{svg}\n<figcaption>{_text(caption)}</figcaption>\n</figure>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int) -> str:
    """The columns after the first `text_columns` hold numbers."""

    def line(tag: str, cells: Sequence[str]) -> str:
        openings = [tag] * text_columns + [f'{tag} class="number"'] * (len(cells) - text_columns)
        marked = (f"<{o}>{_text(cell)}</{tag}>" for o, cell in zip(openings, cells, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    lines = "\n".join([line("th", header), *(line("td", row) for row in rows)])
    return f'<div class="table"><table>\n{lines}\n</table></div>'


def _text(value: object) -> str:
    return escape(printable(value))
