"""The tables and figures, from made-up evaluations."""

import csv
import os
import re
import shutil
import subprocess

import pytest

from dualproxy import display
from dualproxy.files.opening import PAPER_CASES
from dualproxy.proxies.methods import PLAIN_METHODS, WARM_METHODS
from dualproxy.report.layout import SYSTEM, ReportColumn, ReportTable
from dualproxy.report.summary import run_summary
from dualproxy.stages.figures import figures
from evaluations import METHODS, made_up, mean_gap, write_all_tables

pytestmark = pytest.mark.slow

ODD_NAMES = ["[1] R&D_50% {a}|<b> \\ ~^#$", "(*) Zürich, Łódź, 東京 ą", "long " * 19 + "name"]
RUNS = {
    "the paper's": (list(PAPER_CASES), METHODS),
    "one plain method": (["ieee14", "ours"], ["plain-nu-rect"]),
    "no plain method": (["ieee14"], [*WARM_METHODS, "bank"]),
    "many of a user's own": ([*ODD_NAMES, *(f"grid {number}" for number in range(12))], METHODS),
}


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    made = {name: tmp_path_factory.mktemp("tables") for name in RUNS}
    for name, folder in made.items():
        write_all_tables(folder, made_up(folder, *RUNS[name]))
    return made


def shown(path):
    """Each table of a Markdown file, by title: its rows of cells, headers first."""
    tables = {}
    for part in path.read_text().split("### ")[1:]:
        title, *lines = part.splitlines()
        rows = [re.split(r"(?<!\\)\|", line)[1:-1] for line in lines if line.startswith("|")]
        tables[title] = [[cell.strip() for cell in row] for row in rows[:1] + rows[2:]]
    return tables


def stored(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_papers_gaps_stand_beside_the_plain_methods_only(folders):
    folder = folders["the paper's"]
    papers, ours = shown(folder / "gaps.md").values()
    assert [name for name in papers[0] if name] == ["This run", "Paper", "clarabel"]
    assert papers[2][:4] == ["ieee14", "plain-lambda-rect", "1,200", "12.35"]
    assert papers[5][:9] == [
        *("", "plain-nu-polar", "", "**0.46**", "0.20", "**0.92**"),
        *("**0.05**", "5.51", "**24.52**"),
    ]
    assert [row[9] for row in papers[2:6]] == ["2.1e-5", "4.1e-5", "6.1e-5", "8.1e-5"]
    assert "Paper" not in ours[0]
    assert [row[1] for row in ours[2:7]] == [*WARM_METHODS, "bank, blend 12"]
    assert ["**" in row[4] for row in ours[2:7]] == [False] * 4 + [True]

    rows = stored(folder / "gaps.csv")
    assert [row["method"] for row in rows] == [*METHODS] * 5
    for row in rows:
        assert float(row["mean"]) == pytest.approx(mean_gap(row["method"]))
        is_plain = row["method"] in PLAIN_METHODS
        assert bool(row["paper_mean"]) == bool(row["paper_mosek_mean"]) == is_plain
        assert row["uses_solver_output"] == ("no" if is_plain else "yes")


def test_the_papers_times_stand_beside_its_best_method_only(folders):
    papers, ours = shown(folders["the paper's"] / "timing.md").values()
    assert papers[2] == ["ieee14", "0.420", "0.0140", "0.0280", "17,100", "4", "0.01", "0.12"]
    assert ours[6][1:] == [
        "bank, blend 12",
        "16",
        "9.80",
        "**0.0280**",
        "**256,000**",
        "**0.00280**",
    ]
    rows = stored(folders["the paper's"] / "timing.csv")
    published = {row["method"] for row in rows if row["paper_seconds"]}
    assert published == {"plain-nu-polar", "clarabel", "clarabel128"}
    for run in ("one plain method", "no plain method"):
        solvers, *_ = shown(folders[run] / "timing.md").values()
        assert solvers[1][solvers[0].index("Paper") :] == ["Mosek (s)", "Clarabel128 (s)"]


def test_a_table_or_column_with_nothing_to_show_is_left_out(folders):
    (only,) = shown(folders["one plain method"] / "gaps.md").values()
    assert [row[6] for row in only[2:]] == ["0.54", ""]
    assert not any("**" in cell for row in only for cell in row)
    assert list(shown(folders["no plain method"] / "gaps.md")) == ["Gap in percent: our methods"]
    for path in folders["many of a user's own"].glob("*.md"):
        assert "Paper" not in path.read_text()


@pytest.mark.parametrize("run", RUNS)
def test_every_system_is_shown_in_at_most_12_columns(folders, run):
    for path in folders[run].glob("*.md"):
        rows = [row for table in shown(path).values() for row in table]
        assert max(map(len, rows)) <= 12
        assert {re.sub(r"\\(.)", r"\1", row[0]) for row in rows} >= set(RUNS[run][0])


def test_a_table_that_is_too_wide_is_refused():
    columns = [SYSTEM, *[ReportColumn("system", "again")] * 12]
    with pytest.raises(ValueError, match="13 columns"):
        ReportTable("wide", columns, [{"system": "a"}]).pages()


def test_the_csv_files_keep_their_columns(folders):
    released = {
        "systems": "system buses branches independent nominal_load min_load max_load instances "
        "solved clarabel128_infeasible clarabel128_failed clarabel_infeasible clarabel_failed "
        "paper_branches paper_independent paper_nominal_load paper_min_load paper_max_load",
        "violations": "system solver instances generators flows w wr wi cones above_optimum "
        "paper_mosek_generators paper_mosek_flows paper_mosek_w paper_mosek_wr paper_mosek_wi",
        "gaps": "system method instances mean std max min paper_mean paper_std paper_max "
        "clarabel_instances clarabel_mean clarabel_std clarabel_max clarabel_min paper_mosek_mean "
        "paper_mosek_std paper_mosek_max uses_solver_output solves ground_truth failed infeasible "
        "proved_infeasible",
        "timing": "system method device threads batch repeats seconds solves setup_seconds "
        "uses_solver_output speedup_over_clarabel paper_seconds paper_method",
    }
    for folder in folders.values():
        for name, columns in released.items():
            names = list(stored(folder / f"{name}.csv")[0])
            assert names == columns.split()


@pytest.mark.parametrize(
    ("gap", "text"),
    [
        *((0.112, "0.12"), (0.05, "0.050"), (24.511, "24.52"), (9.999, "10.00"), (0.0, "0")),
        *((0.00251, "0.0026"), (2.01e-5, "2.1e-5"), (-3.09e-11, "-3.0e-11"), (1234.5, "1,234.50")),
    ],
)
def test_a_gap_is_never_rounded_down(gap, text):
    assert display.gap(gap) == text


@pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"),
    reason="needs texlive-latex-base and texlive-latex-recommended",
)
@pytest.mark.parametrize("run", RUNS)
def test_the_latex_compiles_and_each_table_fits_a_page(folders, run):
    """The usual tables fit 16 cm as they are. Any table shrinks to fit the narrowest page."""
    folder = folders[run]
    shrinks = run == "many of a user's own"
    preamble = r"\usepackage{graphicx}" if shrinks else r"\setlength{\textwidth}{16cm}"
    inputs = "".join(rf"\input{{{name}}}" for name in ("systems", "violations", "gaps", "timing"))
    (folder / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}"
        rf"\begin{{document}}{inputs}\end{{document}}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    log = (folder / "all.log").read_text(errors="replace")
    assert not re.findall(r"Overfull .*|Missing character.*", log)


def test_the_summary_shows_the_gaps_only_if_they_were_asked_for(folders, tmp_path):
    gaps = tmp_path / "tables/gaps.md"
    gaps.parent.mkdir()
    shutil.copy(folders["the paper's"] / "gaps.md", gaps)
    assert "| pegase2869 | plain-lambda-rect " in run_summary(str(tmp_path), [str(gaps)])
    other = run_summary(str(tmp_path), [str(tmp_path / "datasets/index.parquet")])
    assert "datasets/" in other
    assert "pegase2869" not in other


@pytest.mark.parametrize("methods", [METHODS, ["plain-nu-rect"]])
def test_no_panel_has_more_than_five_methods_or_two_alike(tmp_path, monkeypatch, methods):
    drawn = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", _recorder(drawn))
    files = made_up(tmp_path, ["ieee14", "$ours"], methods)
    names = ("gap_by_load", "training_curves", "gap_by_solves")
    outputs = {name: str(tmp_path / name) for name in names}
    figures(systems=files.systems, indexes=files.indexes, bounds=files.bounds, **outputs)
    legends = [text.get_text() for legend in drawn[0].legends for text in legend.get_texts()]
    assert legends == list(methods)
    for axes in (axes for figure in drawn for axes in figure.axes):
        colours = [line.get_color() for line in axes.lines]
        assert 1 <= len(set(colours)) == len(colours) <= 5


def _recorder(drawn):
    def savefig(figure, path, **_):
        drawn.append(figure)
        path.touch()

    return savefig
