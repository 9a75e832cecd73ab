"""The flat start: the dual that is known without looking at any load."""

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.costs import typical_price
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import CONCAVE_VARIANT, independent_part
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Variant


def flat_dual(relaxation: SocRelaxation, variant: Variant) -> Floats:
    """One price everywhere, no line congested, and each cone split by its transformer's tap."""
    untilted = np.zeros(relaxation.dual_length)
    untilted[: relaxation.network.buses] = typical_price(relaxation.network)
    full = full_dual(relaxation, CONCAVE_VARIANT, untilted)
    tilt = tilt_of_taps(relaxation)
    dual = independent_part(full, variant)
    dual[len(dual) - len(tilt) :] = (
        tilt if variant.polar else tilt * np.hypot(full.omega_re, full.omega_im)
    )
    return dual


def tilt_of_taps(relaxation: SocRelaxation) -> Floats:
    """Each cone's polar tilt when its voltages differ by the tap ratio alone."""
    tap = np.ones(relaxation.cone_count)
    tap[relaxation.cone] = relaxation.network.tap**relaxation.orientation
    return (1 / tap - tap) / 2
