"""The completion and the dual objective, for NumPy arrays and PyTorch tensors alike.

This is the definition: it makes certificates, trains on a GPU, and tests the compiled kernel.
"""

import math
import sys
from dataclasses import fields
from itertools import accumulate, pairwise
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from dualproxy.grid.costs import finite_or_zero, least_net_cost, within_limits
from dualproxy.relaxations.soc.model import SocModel
from dualproxy.relaxations.soc.variables import Dual, Variant

Array = Any  # a NumPy array or a PyTorch tensor

# Under every square root: gradients stay finite at zero, and the dual only moves into its cone.
NORM_FLOOR = 1e-30
# Rounding could leave a dual just outside its cone, or a marginal cost just past its range.
NUDGE = 2.0**-50


class Completion:
    """Completes batches of duals (see `independent.py`) to full ones, in their own type."""

    def __init__(self, relaxation: SocModel, variant: Variant) -> None:
        self.relaxation, self.variant = relaxation, variant
        self._converted: dict[object, SimpleNamespace] = {}

    def complete(self, duals: Array) -> Dual[Array]:
        xp, grid = _library_of(duals), self._arrays_like(duals)
        ends = accumulate(self.relaxation.group_sizes, initial=0)
        lambda_p, lambda_q, flow, angle, tilt = (duals[..., a:b] for a, b in pairwise(ends))
        lambda_p = _within(lambda_p, grid.price_floor[0], grid.price_ceiling[0])
        lambda_q = _within(lambda_q, grid.price_floor[1], grid.price_ceiling[1])
        angle = angle.reshape((*angle.shape[:-1], 2, -1))
        # This has slope 1 at 0, so a dual that starts there can leave.
        angle = xp.where(angle >= 0, angle, 0)
        mu_angle_min = angle[..., 0, :] * grid.has_angle_min
        mu_angle_max = angle[..., 1, :] * grid.has_angle_max

        # The flows' rows tie Ohm's duals to the thermal ones, which lie on their cones.
        buses = (grid.from_bus, grid.to_bus)
        price = xp.stack([prices[..., bus] for bus in buses for prices in (lambda_p, lambda_q)], -2)
        flow = flow.reshape(price.shape)
        nu = (flow if self.variant.nu else flow + price) * grid.has_rate
        ohm = nu - price
        nu_pf, nu_qf, nu_pt, nu_qt = (nu[..., k, :] for k in range(4))

        # The rows of wr and wi give omega_re and omega_im, and the cone gives the rest.
        re = (
            (grid.gamma_re * ohm).sum(-2)
            - grid.tan_min * mu_angle_min
            + grid.tan_max * mu_angle_max
        )
        im = (grid.gamma_im * ohm).sum(-2) + mu_angle_min - mu_angle_max
        omega_re = _added_at(xp.zeros_like(tilt), grid.cone, -re)
        omega_im = _added_at(xp.zeros_like(tilt), grid.cone, -im * grid.orientation)
        difference = tilt * _norm(omega_re, omega_im) if self.variant.polar else tilt
        total = _norm(difference, omega_re, omega_im)
        omega_f, omega_t = (total + difference) / math.sqrt(2), (total - difference) / math.sqrt(2)

        # What is left in each remaining row goes to one limit's dual.
        w_row = grid.bs * lambda_q - grid.gs * lambda_p
        for k in range(4):
            w_row = _added_at(w_row, grid.flow_bus[k], grid.gamma_w[k] * ohm[..., k, :])
        w_row = _added_at(w_row, grid.cone_from, omega_f / math.sqrt(2))
        w_row = _added_at(w_row, grid.cone_to, omega_t / math.sqrt(2))
        reactive = lambda_q[..., grid.gen_bus]
        active = lambda_p[..., grid.gen_bus] + grid.q_per_p * reactive
        return Dual(
            lambda_p=lambda_p,
            lambda_q=lambda_q,
            lambda_pf=ohm[..., 0, :],
            lambda_qf=ohm[..., 1, :],
            lambda_pt=ohm[..., 2, :],
            lambda_qt=ohm[..., 3, :],
            nu_sf=_norm(nu_pf, nu_qf) * grid.has_rate,
            nu_pf=nu_pf,
            nu_qf=nu_qf,
            nu_st=_norm(nu_pt, nu_qt) * grid.has_rate,
            nu_pt=nu_pt,
            nu_qt=nu_qt,
            mu_angle_min=mu_angle_min,
            mu_angle_max=mu_angle_max,
            omega_f=omega_f,
            omega_t=omega_t,
            omega_re=omega_re,
            omega_im=omega_im,
            mu_w_min=_positive_part(-w_row),
            mu_w_max=_positive_part(w_row),
            mu_pg_min=_positive_part(grid.marginal_min - active) * (1 - NUDGE),
            mu_pg_max=_positive_part(active - grid.marginal_max) * (1 - NUDGE),
            mu_qg_min=_positive_part(-reactive),
            mu_qg_max=_positive_part(reactive),
        )

    def objective(self, y: Dual[Array], pd: Array, qd: Array) -> Array:
        """The dual objective in $/h, for loads in MW and MVAr, with no margin for rounding."""
        grid = self._arrays_like(y.lambda_p)
        pmin, pmax, qmin, qmax = grid.finite_limits
        earned = y.lambda_p[..., grid.gen_bus] + grid.q_per_p * y.lambda_q[..., grid.gen_bus]
        marginal = earned + y.mu_pg_min - y.mu_pg_max
        buses = (y.lambda_p * pd + y.lambda_q * qd) / self.relaxation.network.base_mva + (
            grid.vmin**2 * y.mu_w_min - grid.vmax**2 * y.mu_w_max
        )
        generators = (
            (pmin * y.mu_pg_min - pmax * y.mu_pg_max)
            + (qmin * y.mu_qg_min - qmax * y.mu_qg_max)
            + least_net_cost(grid, marginal, _library_of(marginal))[0]
        )
        branches = grid.rate[0] * y.nu_sf + grid.rate[1] * y.nu_st
        return buses.sum(-1) + generators.sum(-1) - branches.sum(-1) + self.dc_lines_value(y)

    def value(self, duals: Array, pd: Array, qd: Array) -> Array:
        return self.objective(self.complete(duals), pd, qd)

    def dc_lines_value(self, y: Dual[Array]) -> Array:
        """Minus the most that the DC lines can earn at these prices. They need no duals."""
        xp, grid = _library_of(y.lambda_p), self._arrays_like(y.lambda_p)
        paid, received = y.lambda_p[..., grid.dc_from_bus], y.lambda_p[..., grid.dc_to_bus]
        spread = received * (1 - grid.dc_loss_share) - paid
        active = spread * xp.where(spread > 0, grid.dc_pmax, grid.dc_pmin)
        price = y.lambda_q[..., grid.dc_ends]
        reactive = price * xp.where(price > 0, grid.dc_q_limits[1], grid.dc_q_limits[0])
        return (received * grid.dc_loss_fixed - active - reactive.sum(-1)).sum(-1)

    def _arrays_like(self, example: Array) -> SimpleNamespace:
        """The model's arrays in the library, precision and device of `example`."""
        key = (type(example), example.dtype, example.device)
        if key not in self._converted:
            xp = _library_of(example)
            self._converted[key] = SimpleNamespace(
                **{
                    name: xp.asarray(
                        array.copy(),
                        dtype=example.dtype if array.dtype == float else None,
                        device=example.device,
                    )
                    for name, array in _arrays_of(self.relaxation).items()
                }
            )
        return self._converted[key]


def _arrays_of(relaxation: SocModel) -> dict[str, np.ndarray]:
    network, costs = relaxation.network, relaxation.costs
    # The network comes first, since the others have their own forms of its limits.
    arrays = {
        field.name: value
        for record in (network, costs, relaxation)
        for field in fields(record)
        if isinstance(value := getattr(record, field.name), np.ndarray)
    }
    limits = np.stack([costs.pmin, costs.pmax, costs.qmin, costs.qmax])
    return arrays | {
        "finite_limits": finite_or_zero(limits),
        "dc_ends": network.dc_ends,
        "dc_q_limits": within_limits(network.dc_qmin, network.dc_qmax),
    }


def _library_of(array: Array) -> ModuleType:
    """Whoever made a tensor has imported PyTorch, so that it need not be imported here."""
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def _added_at(total: Array, places: Array, values: Array) -> Array:
    """`total` with each of `values` added at its place on the last axis."""
    if not isinstance(total, np.ndarray):
        return total.index_add(-1, places, values)
    total = total.copy()
    np.add.at(total.T, places, values.T)
    return total


def _positive_part(value: Array) -> Array:
    return _library_of(value).where(value > 0, value, 0)


def _within(value: Array, low: Array, high: Array) -> Array:
    xp = _library_of(value)
    return xp.where(value < low, low, xp.where(value > high, high, value))


def _norm(first: Array, *others: Array) -> Array:
    squares = sum((other**2 for other in others), first**2 + NORM_FLOOR)
    return _library_of(first).sqrt(squares) * (1 + NUDGE)
