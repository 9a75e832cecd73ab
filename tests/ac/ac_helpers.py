"""What the tests of the AC equations share."""

from dataclasses import replace

import numpy as np
from pypower.api import ppoption

from dualproxy.grid.instances import Instances

QUIET = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-11)


def nominal(network, count=1, **changes):
    loads = (np.tile(load, (count, 1)) for load in (network.pd, network.qd))
    return Instances(np.arange(count), *loads, {name: np.array(v) for name, v in changes.items()})


def flags(size, *rows):
    """A row of flags for each list of positions."""
    return np.array([np.isin(np.arange(size), positions) for positions in rows])


def in_float32(dispatches):
    rounded = {name: v.astype(np.float32).astype(float) for name, v in dispatches.arrays.items()}
    return replace(dispatches, **rounded)


def printed(values, form):
    return np.array([float(format(value, form)) for value in values])


def set_points_of(network, dispatches):
    has_source = np.isin(np.arange(network.buses), [*network.gen_bus, *network.dc_ends.ravel()])
    vm = np.where(has_source, dispatches.vm, np.nan)
    return replace(dispatches, vm=vm, qg=None, va=None, dc_qf=None, dc_qt=None)


def pypower_case(network, dispatch, slack):
    """With buses numbered by their positions, and a flat start."""
    base = network.base_mva
    bus = np.zeros((network.buses, 13))
    bus[:, 0], bus[:, [1, 6, 7, 9, 10]] = np.arange(network.buses), 1
    bus[network.gen_bus, 1], bus[slack, 1] = 2, 3
    bus[:, 2:6] = np.transpose([network.pd, network.qd, network.gs * base, network.bs * base])
    gen = np.zeros((network.generators, 21))
    gen[:, 0], gen[:, 1], gen[:, 5] = (
        network.gen_bus,
        dispatch.pg[0],
        dispatch.vm[0, network.gen_bus],
    )
    gen[:, 3], gen[:, 4], gen[:, 7] = network.qmax * base, network.qmin * base, 1
    branch = np.zeros((network.branches, 13))
    ends = [network.from_bus, network.to_bus]
    branch[:, :5] = np.transpose([*ends, network.r, network.x, network.charging])
    branch[:, 8], branch[:, 9], branch[:, 10] = network.tap, np.degrees(network.shift), 1
    branch[network.open_branches, 10] = 0
    return {"version": "2", "baseMVA": base, "bus": bus, "gen": gen, "branch": branch}
