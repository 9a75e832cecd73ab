"""Where the costs that `runopp` minimises are not those that a net's tables state."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dualproxy.errors import InputError
from dualproxy.files.cases.pandapower_elements import Conversion
from dualproxy.files.wording import listed
from dualproxy.grid.labels import TAKE_POWER, Element


def changed_costs(source: str, posed: Conversion) -> Iterator[str]:
    """One sentence for each kind of change. A change that makes a cost concave is an InputError."""
    net, dispatched = posed.net, set(posed.generators.values())
    if net.poly_cost.empty and net.pwl_cost.empty:
        yield "it has no costs, so each MW of generation costs 1, as in runopp"
    yield from _misplaced(posed)
    polynomials, curves = (
        [cost for cost in table.itertuples() if _element(cost) in dispatched]
        for table in (net.poly_cost, net.pwl_cost[net.pwl_cost.power_type == "p"])
    )
    if len(net.pwl_cost):
        yield from _lost_constants(polynomials, "cp0_eur", "beside piecewise-linear costs")
    else:
        yield from _turned_signs(source, [cost for cost in polynomials if cost.et in TAKE_POWER])
    yield from _lost_constants(polynomials, "cq0_eur", "where reactive power has no price")
    yield from _mirrored_curves(source, [cost for cost in curves if cost.et in TAKE_POWER])


def _element(cost: Any) -> Element:
    return cost.et, int(cost.element)


def _name(cost: Any) -> str:
    return "net.{} {}".format(*_element(cost))


def _misplaced(posed: Conversion) -> Iterator[str]:
    from pandapower.opf.make_objective import _get_gen_index

    net, generators = posed.net, list(posed.generators.values())
    moved, lost = [], []
    for cost in (*net.poly_cost.itertuples(), *net.pwl_cost.itertuples()):
        row = _get_gen_index(net, cost.et, cost.element)
        if row is None:
            # What is out of service costs nothing, as its user would expect.
            is_off = cost.et in net and not net[cost.et].in_service.get(cost.element, True)
            lost += [] if is_off else [_name(cost)]
        elif generators[row] != _element(cost):
            moved.append("{} to net.{} {}".format(_name(cost), *generators[row]))
    if moved:
        yield (
            "runopp may give the cost of what is not dispatched to another generator, as is done "
            f"here: that of {listed(moved)}; delete the cost"
        )
    if lost:
        yield f"the cost of {listed(lost)} is left out, as by runopp, since it is not dispatched"


def _lost_constants(costs: list[Any], column: str, where: str) -> Iterator[str]:
    if lost := [cost for cost in costs if getattr(cost, column)]:
        total = sum(getattr(cost, column) for cost in lost)
        yield (
            f"{column} of {listed(list(map(_name, lost)))}, {total:g} in all, is left out, "
            f"as by runopp {where}"
        )


def _turned_signs(source: str, costs: list[Any]) -> Iterator[str]:
    rule = "runopp changes the signs of cp2_eur_per_mw2 and cp0_eur of a load or storage unit"
    turned = []
    for cost in costs:
        square, constant = cost.cp2_eur_per_mw2, cost.cp0_eur
        if square > 0:
            raise InputError(
                f"{source}: {_name(cost)}: {rule}, which makes its cp2 of {square:g} "
                f"non-convex; to mean {square:g}, write {-square:g}"
            )
        if square or constant:
            turned.append(f"{_name(cost)} (cp2 {0 - square:g}, cp0 {0 - constant:g})")
    if turned:
        yield f"the cost is not the one written: {rule}, and so it is read for {listed(turned)}"


def _mirrored_curves(source: str, costs: list[Any]) -> Iterator[str]:
    rule = "runopp takes the ranges of a load's or storage unit's curve as power that it gives"
    mirrored = []
    for cost in costs:
        slopes = [slope for _, _, slope in cost.points]
        if (np.diff(slopes) > 0).any():
            raise InputError(
                f"{source}: {_name(cost)}: {rule}, which makes its rising slopes non-convex; "
                "write each range [a, b, slope] as [-b, -a, slope], in the opposite order"
            )
        if len(set(slopes)) > 1:
            mirrored.append(f"{_name(cost)} (slopes {min(slopes):g} to {max(slopes):g})")
    if mirrored:
        yield f"the cost is not the one written: {rule}, and so it is read for {listed(mirrored)}"
