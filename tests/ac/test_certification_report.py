import pickle
from html.parser import HTMLParser

import numpy as np
import pytest

from dualproxy import display
from dualproxy.report.certification import Summary
from dualproxy.report.certification_page import write_page

MARKUP = '</title></svg><script>alert(1)</script><img src="x">&amp;'


def batch(status, **columns):
    count = len(status)
    defaults = {"instance": np.arange(count), "violation": np.zeros(count)}
    defaults |= {"worst": [""] * count, "limit": [""] * count, "gap": np.full(count, np.nan)}
    return defaults | {"status": status, "cost": [9.0] * count, "bound": [8.0] * count} | columns


def summary_of(*batches):
    summary = Summary()
    for columns in batches:
        summary.add(columns)
    return summary


class Page(HTMLParser):
    def __init__(self, summary, facts, folder):
        super().__init__()
        self.elements, self.texts = [], []
        write_page(folder / "page.html", summary, facts)
        self.feed((folder / "page.html").read_text(encoding="utf-8"))
        self.tags = [tag for tag, _ in self.elements]

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_text_sums_up_all_batches():
    first = batch(
        ["feasible", "violated", "infeasible"],
        instance=["a", "b", "c"],
        gap=[0.01, np.nan, np.nan],
        violation=[0, 0.5, 7],
        worst=["", "bus 3 voltage upper limit", "not counted"],
        limit=["", "bus voltage upper limit", "not counted"],
    )
    second = batch(
        ["violated", "feasible", "violated", "unsolved"],
        instance=["d", "e", "f", "g"],
        gap=[np.nan, 0.020001, np.nan, np.nan],
        violation=[0.1, 0, 0.2, np.nan],
        limit=["branch thermal limit", "", "branch thermal limit", ""],
    )
    assert summary_of(first, batch([]), second).text().splitlines() == [
        "2 of 7 instances feasible (28.6%), 3 violated, 1 proved infeasible, 1 unsolved.",
        "Gap to the proven bound: mean 0.0151%, worst 0.0201% (instance e).",
        "Largest violation: 0.5 at bus 3 voltage upper limit (instance b).",
        "Most often broken: branch thermal limit (2), bus voltage upper limit (1).",
    ]


@pytest.mark.parametrize(
    ("value", "text"), [(0.02, "0.02"), (0.9991, "1"), (1234, "1240"), (-0.01239, "-0.0123")]
)
def test_figures_are_rounded_up(value, text):
    assert display.at_most(value) == text


def test_one_violation_in_many_is_not_rounded_away():
    summary = summary_of(batch(["feasible"] * 9999 + ["violated"], gap=np.zeros(10_000)))
    assert (summary.share("feasible"), summary.share("violated")) == (">99.9%", "<0.1%")


def test_memory_stays_flat_and_the_worst_are_kept():
    gaps = np.random.default_rng(0).lognormal(size=(50, 1000))
    batches = [
        batch(["feasible"] * 1000, gap=row, instance=np.arange(1000) + 1000 * index)
        for index, row in enumerate(gaps)
    ]
    one, all_of_them = summary_of(batches[0]), summary_of(*batches)
    assert len(pickle.dumps(all_of_them)) < len(pickle.dumps(one)) + 100
    worst = [int(outcome.instance) for outcome in all_of_them.largest_gaps]
    assert worst == np.argsort(-gaps.ravel())[:10].tolist()
    assert all_of_them.mean_gap == pytest.approx(gaps.mean())


def test_an_unknown_status_is_refused():
    with pytest.raises(ValueError, match="status"):
        summary_of(batch(["optimal"]))


def test_names_stay_text(tmp_path):
    names = {name: [MARKUP] * 2 for name in ("worst", "limit")}
    names["instance"] = [MARKUP, "bell\a\n\ud800"]
    summary = summary_of(
        batch(["feasible", "violated"], gap=[1, np.nan], violation=[0, 1], **names)
    )
    page = Page(summary, {"case": MARKUP, MARKUP: "value"}, tmp_path)
    assert not {"script", "img", "link"} & set(page.tags)
    assert not any({"src", "href"} & set(attributes) for _, attributes in page.elements)
    # The title, the heading, both tables, a bar's tooltip and both facts.
    assert sum(MARKUP in text for text in page.texts) == 7
    assert r"(instance bell\x07\n\ud800)" in summary.text()


@pytest.mark.parametrize(
    ("columns", "bars"),
    [
        (batch([]), 0),
        (batch(["unsolved", "infeasible"]), 0),
        (batch(["feasible"], gap=[0.03]), 1),
        (batch(["feasible"], gap=[0.0]), 1),
        (batch(["feasible"] * 4, gap=[-1e-5, 1e-6, 100, np.inf]), 3),
        (batch(["violated"], violation=[np.inf], limit=["power flow"]), 2),
    ],
)
def test_every_bar_lies_within_its_plot(columns, bars, tmp_path):
    summary = summary_of(columns, columns)  # a single instance has no plots
    page = Page(summary, {}, tmp_path)
    drawn = [attributes for tag, attributes in page.elements if tag == "rect"]
    assert len(drawn) == bars
    for bar in drawn:
        assert 0 <= float(bar["x"]) < float(bar["x"]) + float(bar["width"]) <= 440
        assert 0 <= float(bar["y"]) < float(bar["y"]) + float(bar["height"]) <= 230
    assert "The bound is proven; feasibility is numerical." in page.texts
    assert "nan" not in summary.text().split()


@pytest.mark.parametrize("instances", [1, 2])
def test_the_page_shows_no_bound_above_the_proven_one(instances, tmp_path):
    one = batch(["feasible"], cost=[2178.089], bound=[2175.669999], gap=[0.12])
    summary = summary_of(*[one] * instances)
    assert {"2,178.09", "2,175.66"} <= set(Page(summary, {}, tmp_path).texts)


@pytest.mark.parametrize(
    ("columns", "figures", "sentence"),
    [
        (batch(["feasible"], gap=[11.11]), ["feasible", "9.000", "8.000", "11.2%"], "every limit"),
        (
            batch(["violated"], violation=[0.25], worst=[MARKUP]),
            ["violated", "9.000", "8.000"],
            f"Largest violation: 0.25 at {MARKUP}.",
        ),
        (
            batch(["infeasible"], cost=[np.nan], bound=[np.inf], cause=["branch 1 thermal limit"]),
            ["proved infeasible"],
            "Main cause: branch 1 thermal limit.",
        ),
        (batch(["unsolved"], cost=[np.nan], bound=[-np.inf]), ["unsolved", "none"], "no dispatch"),
    ],
)
def test_the_page_of_one_instance_leads_with_its_verdict(columns, figures, sentence, tmp_path):
    page = Page(summary_of(batch([]), columns), {}, tmp_path)
    texts = [text for text in page.texts if text.strip()][3:]  # after title, style and heading
    assert texts[: 2 * len(figures) : 2] == figures
    assert sentence in texts[2 * len(figures)]
    assert "svg" not in page.tags
    assert "100%" not in "".join(texts)
