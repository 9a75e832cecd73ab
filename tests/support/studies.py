"""Studies of a network, for the tests of tables."""

import numpy as np

from dualproxy.files.opening import open_case
from dualproxy.files.study import open_study


def study_of(network, loads=None, dispatch=None, **options):
    return open_study(open_case(network), loads, dispatch, **options)


def costs_for(given, names):
    """The costs as a study of instances with these names reads them."""
    loads = {"instance": names, "pd_3": np.full(len(names), 90), "qd_3": np.ones(len(names))}
    return study_of("ieee14", loads).costs(given)
