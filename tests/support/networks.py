"""Small random networks and points."""

from dataclasses import replace

import numpy as np

from dualproxy.grid.network import Network


def random_network(seed, linear=False, dc_lines=0):
    """Meshed, with parallel and opposed branches, shared buses and missing limits.

    Unless `linear`, costs of every kind and infinite generator limits too.
    """
    random = np.random.default_rng(seed)
    uniform = random.uniform
    buses, generators = random.integers(3, 7), 4
    ends = [(bus, random.integers(bus)) for bus in range(1, buses)]
    ends += [ends[0], ends[1][::-1], tuple(random.choice(buses, 2, replace=False))]
    from_bus, to_bus = np.array(ends).T
    branches = len(ends)

    def sometimes(value, otherwise, share=0.3):
        return np.where(random.random(np.shape(otherwise)) < share, value, otherwise)

    slope = np.repeat(uniform(500, 4000, (generators, 1)), 3, axis=1)
    intercept = np.repeat(uniform(0, 50, (generators, 1)), 3, axis=1)
    quadratic = np.zeros(generators)
    pmin, pmax = uniform(-0.1, 0.05, generators), uniform(0.5, 1.5, generators)
    qmin, qmax = uniform(-1, -0.3, generators), uniform(0.3, 1, generators)
    if not linear:
        quadratic[0] = uniform(100, 2000)
        slope[1] += [0, 700, 1900]
        intercept[1, 1:] -= np.cumsum(np.diff(slope[1]) * [0.2, 0.45])
        pmax, qmin, qmax = (
            sometimes(np.inf, pmax),
            sometimes(-np.inf, qmin),
            sometimes(np.inf, qmax),
        )
        pmin[0] = random.choice([pmin[0], -np.inf])
    return Network(
        base_mva=random.choice([100.0, 37.0]),
        bus_id=10 * np.arange(buses) + 1,
        isolated_bus_id=[],
        pd=uniform(-2, 14, buses),
        qd=uniform(-2, 5, buses),
        gs=sometimes(0, uniform(0, 0.02, buses)),
        bs=sometimes(0, uniform(-0.05, 0.1, buses)),
        vmin=uniform(0.88, 0.95, buses),
        vmax=uniform(1.04, 1.1, buses),
        gen_bus=[0, 0, *random.integers(buses, size=generators - 2)],
        pmin=pmin,
        pmax=pmax,
        qmin=qmin,
        qmax=qmax,
        cost_quadratic=quadratic,
        cost_slope=slope,
        cost_intercept=intercept,
        from_bus=from_bus,
        to_bus=to_bus,
        r=sometimes(0, uniform(0.002, 0.05, branches), 0.15),
        x=uniform(0.02, 0.3, branches),
        charging=uniform(0, 0.05, branches),
        tap=sometimes(1, uniform(0.98, 1.02, branches)),
        shift=sometimes(0, uniform(-0.02, 0.02, branches)),
        rate=sometimes(np.inf, uniform(0.4, 1, branches)),
        angle_min=sometimes(-np.inf, uniform(-0.3, -0.08, branches), 0.15),
        angle_max=sometimes(2.0, uniform(0.08, 0.3, branches), 0.15),
        dc_from_bus=(dc_from_bus := random.integers(buses, size=dc_lines)),
        dc_to_bus=(dc_from_bus + random.integers(1, buses, dc_lines)) % buses,
        dc_pmin=uniform(-0.1, 0.02, dc_lines),
        dc_pmax=uniform(0.03, 0.2, dc_lines),
        dc_loss_fixed=uniform(0, 0.01, dc_lines),
        dc_loss_share=uniform(0, 0.05, dc_lines),
        dc_qmin=sometimes(-np.inf, uniform(-0.1, 0.02, (dc_lines, 2)), 0.2),
        dc_qmax=sometimes(np.inf, uniform(0.02, 0.1, (dc_lines, 2)), 0.2),
    )


def with_extensions(network, seed):
    """With shunts at the branches' ends, limits on currents, and two fixed power factors."""
    random = np.random.default_rng([seed, 2])
    tied = random.choice(network.generators, 2, replace=False)
    reach = np.where(np.isin(np.arange(network.generators), tied), 2, np.inf)
    return replace(
        network,
        end_gs=random.uniform(-0.01, 0.04, (network.branches, 2)),
        end_bs=random.uniform(-0.05, 0.05, (network.branches, 2)),
        limits_current=random.random(network.branches) < 0.6,
        tied_gen=tied,
        tied_ratio=random.uniform(-0.6, 0.6, 2) * [1, seed % 4 > 0],
        pmin=np.maximum(network.pmin, -reach),
        pmax=np.minimum(network.pmax, reach),
    )


def random_points(relaxation, variant, seed, count=8):
    """From all but zero to enormous, with either sign."""
    random = np.random.default_rng(seed)
    points = random.normal(size=(count, relaxation.dual_length))
    points *= 10.0 ** random.uniform(-2, 6, (count, 1))
    if variant.polar:
        cones = relaxation.cone_count
        points[:, -cones:] = random.normal(size=(count, cones)) * 10.0 ** random.uniform(
            -3, 1, (count, 1)
        )
    return points
