"""The independent duals that the completion starts from, as flat vectors.

A dual is lambda_p, lambda_q, the flow duals (nu or lambda; pf, qf, pt, qt), the angle duals
(min, max) and one tilt for each cone. Every finite one completes to a full, feasible dual.

The tilt fixes how omega_f and omega_t share their cone. In rectangular form it is
`(omega_f - omega_t) / sqrt(2)`, which is all that survives the paper's shift of both. In polar
form it is that over `hypot(omega_re, omega_im)`: a function of the paper's angle alone, 0 at
pi/4 and free of bounds.
"""

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.soc.variables import Dual, Variant

# Mixtures of duals in this form are at least as good as the mixtures of their bounds.
CONCAVE_VARIANT = Variant(nu=True, polar=False)


def independent_part(dual: Dual[Floats], variant: Variant) -> Floats:
    """The dual that a dual, feasible or not, gives to the completion."""
    prefix = "nu" if variant.nu else "lambda"
    flows = [getattr(dual, f"{prefix}_{flow}") for flow in ("pf", "qf", "pt", "qt")]
    tilt = (dual.omega_f - dual.omega_t) / np.sqrt(2)
    if variant.polar:
        norm = np.sqrt(2 * np.maximum(dual.omega_f * dual.omega_t, 0))
        tilt = tilt / np.maximum(norm, 1e-15 + 1e-8 * np.abs(tilt))
    groups = [dual.lambda_p, dual.lambda_q, *flows, dual.mu_angle_min, dual.mu_angle_max, tilt]
    return np.concatenate(groups, axis=-1)
