"""The units that gridfm-datakit's tables do not state, told from their own solutions."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dualproxy.errors import InputError, InputWarning
from dualproxy.files.cases.points import end_flows, imbalance
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.network import Network

USUAL_BASE_MVA = 100.0
_TOLERANCE = 1e-4  # per unit, beside the rounding of stored values


class Units(NamedTuple):
    base_mva: float = USUAL_BASE_MVA
    shunts_in_mw: bool = False

    @property
    def shunt_base(self) -> float:
        return self.base_mva if self.shunts_in_mw else 1.0


class SolvedScenario(NamedTuple):
    """The part of a scenario that is in service."""

    network: Network  # with its shunts as stored, and on any base
    point: Dispatches
    from_flow: Any  # complex, and in MVA
    roundoff: float


def units_of(path: str, scenarios: Iterable[SolvedScenario]) -> Units:
    """Those under which the first scenario that shows them is consistent."""
    base, has_flows = None, False
    for solved in scenarios:
        network = solved.network
        from_flow, _ = end_flows(network, solved.point)
        tolerance = _TOLERANCE + 16 * solved.roundoff / np.hypot(network.r, network.x) / network.tap
        if not (
            np.isfinite(solved.from_flow + from_flow).all() and (abs(from_flow) > tolerance).any()
        ):
            continue
        has_flows, fitted = True, _fitted_base(solved.from_flow, from_flow)
        if not (fitted > 0 and (abs(solved.from_flow / fitted - from_flow) <= tolerance).all()):
            continue
        base = fitted
        for units in (Units(base), Units(base, shunts_in_mw=True)):
            if _shunts_balance(solved, units, tolerance):
                return units
    if base is None and has_flows:
        raise InputError(
            "on no baseMVA do the stored flows follow from the voltages and the branches' "
            "r, x, b, tap and shift, so these are not the grid that was solved"
        )
    doubt = (
        f"no solution shows its baseMVA, which is taken as {USUAL_BASE_MVA:g}"
        if base is None
        else "the power balance does not confirm the unit of GS and BS, which is taken as per unit"
    )
    warnings.warn(f"{path}: {doubt}", InputWarning, stacklevel=2)
    return Units(base or USUAL_BASE_MVA)


def _fitted_base(in_mva: Any, per_unit: Any) -> float:
    """The least-squares ratio, or the round number that it stands for."""
    ratio = float(np.vdot(per_unit, in_mva).real / np.vdot(per_unit, per_unit).real)
    rounded = float(f"{ratio:.3g}")
    return rounded if abs(rounded - ratio) <= _TOLERANCE * abs(ratio) else ratio


def _shunts_balance(solved: SolvedScenario, units: Units, tolerance: Any) -> bool:
    gs, bs = solved.network.gs / units.shunt_base, solved.network.bs / units.shunt_base
    network = replace(solved.network, base_mva=units.base_mva, gs=gs, bs=bs)
    allowed = np.zeros(network.buses)
    np.add.at(allowed, [network.from_bus, network.to_bus], [tolerance, tolerance])
    is_met = abs(imbalance(network, solved.point)) <= allowed
    return bool(is_met[((gs != 0) | (bs != 0)) & (allowed > 0)].all())
