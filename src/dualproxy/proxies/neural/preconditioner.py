"""A fixed linear map from well-scaled coordinates to duals.

A branch's admittance multiplies every disagreement between the duals at its ends, so a step in one
dual alone must be tiny. Here a coordinate asks for a change in one of those *disagreements*, and a
weighted least-squares solve finds the prices and tilts that make it and disturb the others least.
The map follows from the grid alone: it sees no load, and never changes in training.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price
from dualproxy.proxies.neural.flat import flat_dual, tilt_of_taps
from dualproxy.relaxations.matrices import selection, times, variable_blocks
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Variant

Columns = NDArray[np.float32]

# All figures are in units of the typical price, and were chosen on validation loads.
_REACTIVE_PRICE = 0.005  # gives a branch without resistance a finite stiffness
_COMMON_PRICE_STEP = 0.3
_THERMAL_STEP = 0.01
_OHM_STEPS = (0.1, 0.01, 0.1, 0.01)
_ANGLE_STEP = 0.001


class _Disagreement(NamedTuple):
    """Linear functions of a dual that the objective wants small, weighted by their stiffness."""

    rows: sparse.csr_array
    step: float  # how far a unit of its coordinate moves a row


class Preconditioner:
    """`apply` is the map, and `apply_transposed` carries gradients back through it."""

    def __init__(self, relaxation: SocRelaxation, variant: Variant) -> None:
        disagreements = _disagreements(relaxation, variant)
        rows = sparse.vstack([group.rows for group in disagreements], "csr")
        steps = np.concatenate([np.full(group.shape[0], step) for group, step in disagreements])
        own_steps = _flow_and_angle_steps(relaxation, variant)
        self.coordinates = len(steps) + len(own_steps) + 1
        for_rows, for_duals, for_level = variable_blocks([len(steps), len(own_steps), 1])

        # Flow and angle duals have coordinates of their own, and the prices and tilts follow.
        active, reactive, flows, angles, tilts = variable_blocks(list(relaxation.group_sizes))
        own = sparse.vstack([flows, angles]).T @ times(own_steps, for_duals)
        followers = sparse.vstack([active, reactive, tilts]).T.tocsr()
        response = rows @ followers
        self._normal_equations = splu(
            (response.T @ response).tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        right_side = response.T @ (times(steps, for_rows) - rows @ own)

        # One more coordinate scales the flat dual, which leaves every branch in agreement.
        price = typical_price(relaxation.network)
        level = _COMMON_PRICE_STEP * flat_dual(relaxation, variant) / price
        unit = np.full(relaxation.dual_length, price)
        if variant.polar:  # a polar tilt is a pure number
            level[-relaxation.cone_count :], unit[-relaxation.cone_count :] = 0, 1
        direct = own + sparse.csr_array(level[:, None]) @ for_level

        parts = times(unit, direct), right_side, times(unit, followers)
        self._forward = [sparse.csr_array(part, dtype=np.float32) for part in parts]
        self._backward = [sparse.csr_array(part.T) for part in self._forward]

    def apply(self, coordinates: Columns) -> Columns:
        """From a column of coordinates to a change of the dual, for each column."""
        direct, right_side, place = self._forward
        return direct @ coordinates + place @ self._solve(right_side @ coordinates)

    def apply_transposed(self, gradients: Columns) -> Columns:
        direct, right_side, place = self._backward
        return direct @ gradients + right_side @ self._solve(place @ gradients)

    def _solve(self, right_sides: Columns) -> Columns:
        solutions = self._normal_equations.solve(right_sides.astype(np.float64))
        return solutions.astype(np.float32, order="C")


def _disagreements(relaxation: SocRelaxation, variant: Variant) -> list[_Disagreement]:
    """The completion, linearised at the flat dual."""
    network = relaxation.network
    # A phase shift only turns (omega_re, omega_im), and the objective sees that vector's length.
    model = relaxation.on(replace(network, shift=np.zeros(network.branches)))
    sizes = [network.buses] * 2 + [network.branches] * 6 + [model.cone_count]
    active, reactive, *flows, angle_min, angle_max, tilt = variable_blocks(sizes)
    to_cones = selection(model.cone, model.cone_count).T

    def to_buses(bus: np.ndarray) -> sparse.csr_array:
        return selection(bus, network.buses).T

    def weighted_sum(weights: Floats, matrices: list[sparse.csr_array]) -> sparse.csr_array:
        return sum(map(times, weights, matrices))

    prices = [side[bus] for side, bus in zip([active, reactive] * 2, model.flow_bus, strict=True)]
    pairs = list(zip(flows, prices, strict=True))
    ohm = [flow - price for flow, price in pairs] if variant.nu else flows
    real = to_cones @ weighted_sum(model.gamma_re, ohm)
    imaginary = weighted_sum(model.gamma_im, ohm) + angle_min - angle_max
    imaginary = to_cones @ times(model.orientation, imaginary)

    # The length of (omega_re, omega_im) at typical prices. The shorter, the sharper its cone.
    losses = np.abs(network.r) + _REACTIVE_PRICE * np.abs(network.x)
    length = to_cones @ (2 * losses / (network.r**2 + network.x**2))
    of_taps = tilt_of_taps(model)
    beyond_taps = times(length, tilt) if variant.polar else tilt - times(of_taps, real)
    difference = beyond_taps + times(of_taps, real)
    stretch = np.hypot(1, of_taps)
    total = times(stretch, real) + times(of_taps / stretch, beyond_taps)

    # What is left in a bus's row of w is paid for at one of its voltage limits.
    voltage_row = times(network.bs, reactive) - times(network.gs, active)
    for bus, gamma, dual in zip(model.flow_bus, model.gamma_w, ohm, strict=True):
        voltage_row += to_buses(bus) @ times(gamma, dual)
    voltage_row += to_buses(model.cone_from) @ (total + difference) / 2
    voltage_row += to_buses(model.cone_to) @ (total - difference) / 2

    # Prices are tied loosely to the flat ones; reactive prices more firmly where a generator is.
    reactive_tie = np.full(network.buses, 0.1)
    reactive_tie[network.gen_bus] = 1.0
    disagreements = [
        _Disagreement(times(length**-0.5, imaginary), 0.1),
        _Disagreement(times(length**-0.5, beyond_taps), 0.1),
        _Disagreement(0.5 * voltage_row, 0.5),
        _Disagreement(0.1 * active, 0.1),
        _Disagreement(times(reactive_tie, reactive), 0.01),
    ]
    if not variant.nu:  # the thermal limits' duals, which are then sums of two predictions
        disagreements += [_Disagreement(flow + price, _THERMAL_STEP) for flow, price in pairs]
    return disagreements


def _flow_and_angle_steps(relaxation: SocRelaxation, variant: Variant) -> Floats:
    branches = relaxation.network.branches
    thermal = np.tile(_THERMAL_STEP * relaxation.has_rate, 4)
    flows = thermal if variant.nu else np.repeat(_OHM_STEPS, branches)
    return np.concatenate([flows, np.full(2 * branches, _ANGLE_STEP)])
