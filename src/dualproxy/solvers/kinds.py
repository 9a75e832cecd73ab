"""One record for each relaxation's name. Nothing else tells relaxations apart."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from dualproxy.errors import InputError
from dualproxy.grid.loads import Loads
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import DualLayout, Name, Relaxation
from dualproxy.relaxations.sdp.relaxation import from_layout, plain_sdp
from dualproxy.relaxations.soc.model import Cones
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.interface import DualBeforeOutage, LoadSolver, Solved, SolverOptions
from dualproxy.solvers.sdp.ladder import Ladder, suited_relaxation
from dualproxy.solvers.sdp.mending import mended
from dualproxy.solvers.soc import SocSolver


class Kind(NamedTuple):
    """Each function that takes a relaxation takes one of this kind."""

    name: Name
    bank_method: str  # in files, configs and `fit`
    bank_label: str  # for people
    options: tuple[str, ...]  # the keywords of `solve` and `fit` that only some relaxations take
    is_quick: bool  # a solve costs so little that a bank takes hundreds, on any grid
    plain: Callable[[Network, Cones], Relaxation]  # made without a solve
    suited: Callable[[Any, Loads, float | None], Relaxation]  # from the plain one, for a sample
    restored: Callable[[Network, DualLayout], Relaxation]
    solver: Callable[[Any, SolverOptions], LoadSolver]
    mended: Callable[[Any, DualBeforeOutage, Loads], Iterable[Solved]]  # ever better ones, or none


def _semidefinite(name: Name, limits_injections: bool) -> Kind:
    return Kind(
        name=name,
        bank_method="sdp-bank",
        bank_label=f"{name} bank",
        options=(),
        is_quick=False,
        plain=lambda network, _: plain_sdp(network, name),
        suited=partial(suited_relaxation, limits_injections=limits_injections),
        restored=from_layout,
        solver=partial(Ladder, limits_injections=limits_injections),
        mended=mended,
    )


_SOC = Kind(
    name="soc",
    bank_method="bank",
    bank_label="bank",
    options=("cones", "solver"),
    is_quick=True,
    plain=relax,
    suited=lambda plain, *_: plain,
    restored=lambda network, layout: relax(network, layout.options["cones"]),
    solver=SocSolver,
    mended=lambda *_: (),  # an outage only takes its own cone out of the dual
)
# From the quickest to the tightest.
KINDS: dict[str, Kind] = {
    kind.name: kind
    for kind in (_SOC, _semidefinite("sdp", False), _semidefinite("sdp-tight", True))
}


def kind_named(name: object) -> Kind:
    if not (isinstance(name, str) and name in KINDS):
        raise InputError(f"unknown relaxation {name!r}; choose from {', '.join(KINDS)}")
    return KINDS[name]


def kind_of(relaxation: Relaxation) -> Kind:
    return KINDS[relaxation.name]


def relaxation_of(
    network: Network,
    name: str,
    cones: Cones = "pair",
    loads: Loads | None = None,
    time_limit: float | None = None,
) -> Relaxation:
    """The relaxation whose layout all duals of a bank share. It is valid at every load.

    Args:
        network: the grid.
        name: one of `KINDS`.
        cones: the SOC relaxation's.
        loads: a sample of those that it will meet, in MW and MVAr; by default the nominal ones.
            An SDP relaxation may choose its blocks and rows by trial solves at these. So make it
            once, and hand on its layout.
        time_limit: seconds for each trial solve, or with small blocks for all together.
    """
    kind = kind_named(name)
    sample = Loads.nominal(network) if loads is None or not len(loads) else loads
    return kind.suited(kind.plain(network, cones), sample, time_limit)


def stored_relaxation(network: Network, layout: DualLayout) -> Relaxation:
    return kind_named(layout.options.get("relaxation")).restored(network, layout)
