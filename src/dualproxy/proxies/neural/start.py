"""Where training starts: the solver's duals at a few training loads, or none at all."""

from pathlib import Path

import numpy as np

from dualproxy.grid.arrays import Floats
from dualproxy.grid.loads import Loads
from dualproxy.proxies.bank.fitting import starting_duals
from dualproxy.proxies.settings import StartSettings
from dualproxy.proxies.storage import Stored
from dualproxy.relaxations.soc.relaxation import SocRelaxation

# A completed dual's gap is up to about this many times the tolerance that it was solved to.
_GAP_OVER_TOLERANCE = 100


def solved_start(
    relaxation: SocRelaxation, loads: Loads, settings: StartSettings, checkpoint: Path | None = None
) -> Stored:
    """The anchors of the warm-started methods, as nu-rect duals, and what they cost."""
    if settings.loads == 0:
        return flat_start(relaxation)
    tolerance = settings.precision / _GAP_OVER_TOLERANCE
    found = starting_duals(relaxation, loads, settings.loads, tolerance, checkpoint)
    return _start(relaxation, *found)


def flat_start(relaxation: SocRelaxation) -> Stored:
    """No anchors, so that training sets out from the flat dual."""
    return _start(relaxation, np.zeros((0, relaxation.dual_length)), solves=0, seconds=0.0)


def _start(relaxation: SocRelaxation, anchors: Floats, solves: int, seconds: float) -> Stored:
    return Stored("start", relaxation, {"anchors": anchors}, {"solves": solves, "seconds": seconds})
