"""Every kind of SOC bound stays below the cost of true AC operating points on random grids."""

import numpy as np
import pytest

import dualproxy
from dualproxy.exact.soc import ExactSoc
from dualproxy.grid.loads import Loads
from dualproxy.grid.sampler import Sampler
from dualproxy.proxies.methods import NEURAL_METHODS, WARM_METHODS
from dualproxy.relaxations.soc.certificate import full_dual
from dualproxy.relaxations.soc.independent import independent_part
from dualproxy.relaxations.soc.kernel import proven_bounds
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import VARIANTS
from dualproxy.solvers.factory import create_solver
from networks import random_points
from operating_points import operating_point

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
with_and_without_extensions = pytest.mark.parametrize("extended", [False, True])


def cones_of(seed):
    return ("branch", "pair")[seed // 2 % 2]


@pytest.mark.slow
@with_and_without_extensions
def test_solves_and_their_exact_values(tmp_path, extended):
    gaps, path = [], tmp_path / "c.parquet"
    for seed in range(60):
        network, _, cost = operating_point(seed, extended=extended)
        result = dualproxy.solve(network, cones=cones_of(seed), certificates=path)
        verdict = dualproxy.verify(network, path)
        assert verdict.valid[0], seed
        assert result.bound[0] <= verdict.exact[0] <= cost, seed
        assert dualproxy.solve(network, solver="clarabel").bound[0] <= cost, seed
        gaps.append(1 - result.bound[0] / cost)
    # Only points that are nearly optimal can expose a bound that is a little too high.
    assert np.count_nonzero(np.abs(gaps) < 1e-5) >= 10


@with_and_without_extensions
@pytest.mark.parametrize("seed", range(12))
def test_completed_points_near_and_far_from_the_optimum(seed, extended):
    network, _, cost = operating_point(seed, open_branches=[0] * (seed % 4 == 0), extended=extended)
    relaxation = relax(network, cones_of(seed))
    optimal = create_solver("clarabel128", relaxation).unguarded.solve(network.pd, network.qd).dual
    exact, random = ExactSoc(network, relaxation.cones), np.random.default_rng(seed)
    for variant in VARIANTS.values():
        noise = 10.0 ** np.arange(-9, -1)[:, None] * random.normal(size=(8, relaxation.dual_length))
        near = independent_part(optimal, variant) * (1 + noise)
        points = np.vstack([near, random_points(relaxation, variant, seed)])
        loads = Loads.nominal(network)[[0] * len(points)]
        bounds = proven_bounds(relaxation, variant, points, loads)
        assert (bounds <= cost).all()
        assert (proven_bounds(relaxation.without_costs, variant, points, loads) <= 0).all()
        for row in (0, -1):
            dual = full_dual(relaxation, variant, points[row])._asdict()
            assert (
                bounds[row]
                <= exact.bound({"pd": network.pd, "qd": network.qd, **dual}, True)
                <= cost
            )


@with_and_without_extensions
@pytest.mark.parametrize("seed", range(12))
def test_banks_with_their_blends_and_rays(seed, extended):
    network, _, cost = operating_point(seed, extended=extended)
    history = Sampler("near", lower=0.9, upper=1.1, sigma=0.02).sample(network, range(40))
    bank = dualproxy.fit(network, history, cones=cones_of(seed), solves=10, blend=seed % 3)
    assert -np.inf < dualproxy.bound(bank).bound[0] <= cost
    assert dualproxy.bound(bank, costs=[cost], tolerance=0).bound[0] <= cost


@pytest.mark.slow
@with_and_without_extensions
@pytest.mark.parametrize(("seed", "method"), list(enumerate(NEURAL_METHODS)))
def test_neural_proxies(seed, method, extended):
    network, _, cost = operating_point(seed, extended=extended)
    start = {"start_loads": 1} if method in WARM_METHODS else {}
    proxy = dualproxy.fit(network, (network.pd, network.qd), method=method, steps=5, **start)
    assert -np.inf < dualproxy.bound(proxy).bound[0] <= cost
