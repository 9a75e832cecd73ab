"""What `explain` found, in sentences."""

import math
from collections import Counter

from dualproxy import display
from dualproxy.explaining.explanation import Explanation, LimitRow
from dualproxy.grid.network import Network
from dualproxy.grid.own_names import in_own_terms
from dualproxy.report.certification import STATUSES

_INSTANCES_TOLD, _BUSES_TOLD, _PRICES_TOLD = 5, 3, 3


class Account:
    """Counts all instances, and tells of the first few that have no dispatch."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._counts: Counter[str] = Counter()
        self._paragraphs: list[str] = []
        self._first = ""

    def add(self, instance: object, explanation: Explanation, lost: str = "") -> None:
        self._first = self._first or paragraph(self._network, instance, explanation, lost)
        self._counts[explanation.status] += 1
        if explanation.status != "feasible" and len(self._paragraphs) < _INSTANCES_TOLD:
            self._paragraphs.append(paragraph(self._network, instance, explanation, lost))

    def text(self) -> str:
        counts, total = self._counts, self._counts.total()
        if total == 1:
            return self._first
        listed = ", ".join(
            f"{counts[name]:,} {STATUSES[name]}" for name in STATUSES if counts[name]
        )
        untold = total - counts["feasible"] - len(self._paragraphs)
        more = f" The table has the other {untold:,} without a dispatch." if untold else ""
        return "\n\n".join([*self._paragraphs, f"Of {total:,} instances: {listed}.{more}"])


def paragraph(network: Network, instance: object, explanation: Explanation, lost: str = "") -> str:
    subject = f"Instance {display.printable(instance)}"
    if explanation.status == "feasible":
        return f"{subject} is feasible. {in_own_terms(network, _prices(explanation.limits), lost)}"
    is_proved = explanation.status == "infeasible"
    verdict = "infeasible" if is_proved else "neither solved nor proved infeasible"
    lines = [f"{cause[0].upper()}{cause[1:]}." for cause in explanation.causes]
    lines += [*_shedding(explanation), *_lifting(explanation)]
    return "\n".join(
        [f"{subject} is {verdict}.", *(in_own_terms(network, one, lost) for one in lines)]
    )


def places(shed_at: tuple[tuple[int, float], ...]) -> str:
    return "; ".join(f"bus {bus}: {display.upper_bound(amount)} MW" for bus, amount in shed_at)


def _prices(limits: list[LimitRow]) -> str:
    if not limits:
        return "No limit binds at Ipopt's optimum."
    count = display.counted(len(limits), "limit binds", "limits bind")
    lines = [f"  {one.limit}: {display.amount(one.price, ',')} {one.unit}" for one in limits]
    ending = "; the most important are:" if len(limits) > _PRICES_TOLD else ":"
    return "\n".join([f"At Ipopt's optimum {count}{ending}", *lines[:_PRICES_TOLD]])


def _shedding(explanation: Explanation) -> list[str]:
    shed, found, shed_at = explanation.shed, explanation.shed_found, explanation.shed_at
    if shed == math.inf:
        return ["It is proven that no shedding of load can cure it."]
    least = display.lower_bound(shed, ",")
    said = [f"It is proven that at least {least} MW of load must be shed."] if shed else []
    if math.isnan(found):
        return [*said, "Ipopt found no way to serve even a part of the load."]
    parts = [f"{display.upper_bound(part, ',')} MW at bus {bus}" for bus, part in shed_at]
    if len(parts) > _BUSES_TOLD:
        others = display.counted(len(parts) - _BUSES_TOLD, "more bus", "more buses")
        parts[_BUSES_TOLD:] = [f"and the rest at {others}"]
    where = f", all at bus {shed_at[0][0]}" if len(parts) == 1 else f": {', '.join(parts)}"
    amount = display.upper_bound(found, ",")
    return [*said, f"Ipopt can serve the rest if {amount} MW is shed{where if parts else ''}."]


def _lifting(explanation: Explanation) -> list[str]:
    limits = explanation.limits
    if explanation.shed == math.inf:
        names = [one.limit for one in limits[:_PRICES_TOLD]]
        return [f"The proof leans on: {'; '.join(names)}."] if names else []
    if not (lifts := [one for one in limits if math.isfinite(one.gain)]):
        return []

    def lines_of(chosen: list[LimitRow]) -> list[str]:
        return [f"  {one.limit}: {display.amount(one.gain, ',')} MW" for one in chosen]

    lines = ["How much less is shed if one of these limits is lifted:"]
    lines += lines_of([one for one in lifts if one.round == 1])
    if later := lines_of([one for one in lifts if one.round > 1]):
        lines += [
            "And with the first lifted, as each of these is lifted in turn:",
            *later,
        ]
    left = f"{display.upper_bound(explanation.left, ',')} MW is still shed"
    return [*lines, f"With all of them lifted, {left if explanation.left else 'nothing is shed'}."]
