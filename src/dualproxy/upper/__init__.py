"""Proves that an exactly feasible operating point lies beside a dispatch: docs/proof.md."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dualproxy.errors import InputError
from dualproxy.exact.upper import proven_upper
from dualproxy.exact.upper.system import Equations
from dualproxy.exact.vectors import Rejected, exact
from dualproxy.grid.arrays import Floats
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network
from dualproxy.grid.rationals import round_down
from dualproxy.upper.centring import Centre, NoInterior, centred
from dualproxy.upper.linearised import Rows
from dualproxy.upper.normal import NormalEquations

__all__ = ["Upper", "prove_feasible"]

# How far inside its limits the point is put, per unit or in radians. The second is for thin sets.
_MARGINS = (1e-8, 1e-11)
# A source's radius over a voltage's. A unit of voltage moves about so much power.
_SOURCE_SCALE = 1e3
# The radius over the least that the residuals need, and the least radius of all.
_SPARE, _LEAST_RADIUS = 4.0, 1e-30


class Upper(NamedTuple):
    """What is proven of one exactly feasible operating point."""

    cost: float  # it costs at most this, in $/h; NaN if nothing was proved
    distance: float  # no variable is further from the dispatch's, per unit or in radians; or NaN
    certificate: dict[str, Floats] | None  # the vectors of `proven_upper`, with pd and qd
    reason: str  # why nothing was proved; empty if something was


def prove_feasible(network: Network, pd: Floats, qd: Floats, dispatch: Dispatches) -> Upper:
    """Prove that an exactly feasible point lies close to a dispatch, or say why that failed.

    The numbers are the verifier's own, rounded up.

    Args:
        network: the instance's own grid, with its outages and other changes.
        pd: the active load at each bus, in MW.
        qd: the reactive load at each bus, in MVAr.
        dispatch: one whole operating point, which should have passed the numerical check.
    """
    loads = {"pd": np.array(pd, dtype=np.float64), "qd": np.array(qd, dtype=np.float64)}
    if any(values.shape != (network.buses,) for values in loads.values()):
        raise InputError(f"pd and qd must each have {network.buses} entries, one for each bus")
    point = _as_vector(network, dispatch)
    try:
        if not np.isfinite([*point, *loads["pd"], *loads["qd"]]).all():
            raise Rejected("the dispatch or the load has a value that is not finite")
        system = Equations(network, exact(loads["pd"]), exact(loads["qd"]))
        certificate = loads | {"upper_dispatch": point} | _box(system, _centre(system, point))
        cost, distance = proven_upper(network, certificate)
    except Rejected as failure:
        return Upper(np.nan, np.nan, None, str(failure))
    return Upper(0.0 - round_down(-cost), 0.0 - round_down(-distance), certificate, "")


def _as_vector(network: Network, dispatch: Dispatches) -> Floats:
    """In the verifier's order and units."""
    given, base = dispatch.arrays, network.base_mva
    parts = []
    for names, count, unit in (
        (["va"], network.buses, 180 / np.pi),
        (["vm"], network.buses, 1.0),
        (["pg", "qg"], network.generators, base),
        (["dc_p", "dc_qf", "dc_qt"] if network.dc_lines else [], network.dc_lines, base),
    ):
        for name in names:
            if name not in given or given[name].shape != (1, count):
                raise InputError(f"the proof needs one whole operating point, with {count} {name}")
            parts.append(given[name][0].astype(np.float64) / unit)
    return np.concatenate(parts)


def _centre(system: Equations, point: Floats) -> Centre:
    for margin in _MARGINS[:-1]:
        try:
            return centred(system, point, margin)
        except NoInterior:
            continue
    return centred(system, point, _MARGINS[-1])


def _box(system: Equations, centre: Centre) -> dict[str, Floats]:
    """Radii a little larger than the proof needs, and the factor that goes with them."""
    is_source = np.arange(len(centre.move)) >= system.variables["pg"].start
    shape = np.where(is_source, _SOURCE_SCALE, 1.0) * centre.is_free
    can_move = centre.equations.can_move
    names, residuals, slopes = centre.equations.only(can_move)
    scaled = Rows(names, residuals, slopes @ sparse.diags_array(shape[centre.is_free]))
    factor, margins = NormalEquations(scaled).factor()
    radius = max(_SPARE * np.sqrt((residuals**2 / margins).sum()), _LEAST_RADIUS)
    return {
        "upper_move": centre.move,
        "upper_radius": radius * shape,
        "upper_factor_length": np.diff(factor.indptr).astype(np.float64),
        "upper_factor_row": np.flatnonzero(can_move)[factor.indices].astype(np.float64),
        "upper_factor_value": radius * factor.data,
    }
