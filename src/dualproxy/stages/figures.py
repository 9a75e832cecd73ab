"""The figures: gap against load, training curves, and the bank's gap against its solves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dualproxy.files.stored.parquet import StoredParquet
from dualproxy.proxies.methods import PLAIN_METHODS, WARM_METHODS
from dualproxy.report.figures import colour_of, panels
from dualproxy.report.metrics import GAP_FLOOR, GroundTruth, gap_percent, summary

_MOST_POINTS = 400  # of one method in a panel; more would hide the others


def figures(
    *,
    systems: list[str],
    indexes: list[str],
    bounds: list[str],
    gap_by_load: str,
    training_curves: str,
    gap_by_solves: str,
) -> None:
    truths = [GroundTruth(index) for index in indexes]
    methods = list(_facts(bounds[0]))
    # The paper's methods and ours stand apart, so that no panel has more than five.
    families = {
        "the paper's methods": [name for name in methods if name in PLAIN_METHODS],
        "our methods": [name for name in methods if name not in PLAIN_METHODS],
    }
    trained = families | {"our methods": [name for name in methods if name in WARM_METHODS]}
    banks = {"bank": [name for name in methods if name == "bank"]}
    for path, kinds, draw in (
        (gap_by_load, families, _gap_by_load),
        (training_curves, trained, _training_curves),
        (gap_by_solves, banks, _gap_by_solves),
    ):
        present = {title: members for title, members in kinds.items() if members}
        with panels(path, systems, list(present)) as grid:
            for row, truth, bound_file in zip(grid, truths, bounds, strict=True):
                for axes, members in zip(row, present.values(), strict=True):
                    draw(axes, truth, bound_file, members)


def _facts(bounds: str) -> dict[str, dict[str, Any]]:
    return StoredParquet(bounds).provenance["methods"]


def _gap_by_load(axes: Axes, truth: GroundTruth, bounds: str, methods: list[str]) -> None:
    for method in methods:
        load = truth.columns["total_pd"][truth.kept(bounds, method)[0]]
        gaps = np.maximum(truth.gaps(bounds, method), GAP_FLOOR)
        # Instances are independent draws, so the first ones are a fair sample. The worst is added.
        shown = np.unique([*range(min(len(gaps), _MOST_POINTS)), gaps.argmax()])
        style = {"markersize": 3, "alpha": 0.7, "color": colour_of(method), "label": method}
        axes.semilogy(load[shown], gaps[shown], ".", **style)
    axes.locator_params(axis="x", nbins=4)
    axes.set(xlabel="total load (MW)", ylabel="gap (%)")
    _name_blend(axes, bounds, methods)


def _training_curves(axes: Axes, _: GroundTruth, bounds: str, methods: list[str]) -> None:
    curves = {
        method: np.array([(entry["step"], entry["validation_bound"]) for entry in facts["history"]])
        for method, facts in _facts(bounds).items()
        if "history" in facts
    }
    best = max(curve[:, 1].max() for curve in curves.values())
    for method in methods:
        step, bound = curves[method].T
        axes.plot(step, gap_percent(best, bound), color=colour_of(method), label=method)
    axes.set_yscale("symlog", linthresh=1e-3)
    axes.set(xlabel="step", ylabel="validation gap to best (%)")


def _gap_by_solves(axes: Axes, truth: GroundTruth, bounds: str, methods: list[str]) -> None:
    bank = _facts(bounds)["bank"]
    columns = {size: f"bank-{size}" for size in bank["smaller_sizes"]} | {bank["solves"]: "bank"}
    summaries = [summary(truth.gaps(bounds, column)) for column in columns.values()]
    for key, label in (("max", "maximum"), ("mean", "geometric mean")):
        axes.loglog(list(columns), [entry[key] for entry in summaries], "o-", label=label)
    axes.set_xticks(list(columns), map(str, columns))
    axes.set_xticks([], minor=True)
    axes.set(xlabel="solves", ylabel="gap (%)")
    _name_blend(axes, bounds, methods)


def _name_blend(axes: Axes, bounds: str, methods: list[str]) -> None:
    """In the panel, since each system may have its own."""
    if "bank" in methods and (blend := _facts(bounds)["bank"].get("blend")):
        axes.set_title(f"bank: blend {blend}", loc="right", fontsize="small")
