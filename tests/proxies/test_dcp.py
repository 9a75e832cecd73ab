from dataclasses import replace

import numpy as np
import pytest
import torch

import dualproxy
from dualproxy import _native
from dualproxy.grid.sampler import Sampler
from dualproxy.proxies.methods import PLAIN_METHODS, variant_of
from dualproxy.proxies.neural import training
from dualproxy.proxies.neural.fitting import fit_neural
from dualproxy.proxies.neural.objective import dual_objective
from dualproxy.proxies.neural.preconditioner import Preconditioner
from dualproxy.proxies.neural.start import flat_start, solved_start
from dualproxy.proxies.neural.training import train
from dualproxy.proxies.neural.warm import initial_warm_network
from dualproxy.proxies.settings import PlainSettings, StartSettings, TrainingSettings
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.relaxations.soc.variables import VARIANTS
from dualproxy.solvers.embedded import EmbeddedSolver
from networks import random_network

RELAXATION = relax(dualproxy.read_case("ieee14"))
LOADS = Sampler("dcp", upper=1.0).sample(RELAXATION.network, range(300))
HELD_OUT, TRAINING = LOADS[:20], LOADS[20:]
FLAT = flat_start(RELAXATION)
SHORT = PlainSettings(steps=200, checkpoint_every=100, width=16).completed_by(
    TrainingSettings(device="cpu")
)


@pytest.fixture(scope="module")
def optima():
    return dualproxy.solve("ieee14", HELD_OUT).objective


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "kernel"), [*((method, True) for method in PLAIN_METHODS), ("plain-nu-polar", False)]
)
def test_a_plain_method_learns_with_no_solver(method, kernel, optima, tmp_path, monkeypatch):
    monkeypatch.delattr(_native, "ConicProblem")
    proxy = train(method, FLAT, TRAINING, HELD_OUT, SHORT.model_copy(update={"kernel": kernel}))
    gaps = 1 - proxy.bound(HELD_OUT) / optima
    assert gaps.min() > 0
    # The flat start is 45% off. As in the paper, the lambda variants are slower to learn.
    assert gaps.mean() < (0.002 if variant_of(method).nu else 0.1)
    scores = [record["validation_bound"] for record in proxy.provenance["history"]]
    assert scores[0] < max(scores) == pytest.approx(np.sort(proxy.bound(HELD_OUT))[:18].mean())

    proxy.save(tmp_path / "proxy")
    assert (dualproxy.load_proxy(tmp_path / "proxy").bound(LOADS) == proxy.bound(LOADS)).all()


def test_a_plain_fit_calls_no_solver_and_takes_no_solved_start(monkeypatch):
    solved = solved_start(RELAXATION, LOADS, StartSettings(loads=1))
    monkeypatch.delattr(_native, "ConicProblem")
    assert fit_neural("plain-nu-rect", RELAXATION, LOADS, steps=2).provenance["solves"] == 0
    with pytest.raises(AttributeError, match="ConicProblem"):
        fit_neural("nu-rect", RELAXATION, LOADS, steps=2)
    with pytest.raises(dualproxy.InputError, match="takes no start_loads"):
        fit_neural("plain-nu-rect", RELAXATION, LOADS, start_loads=1)
    with pytest.raises(ValueError, match="must not start from solved loads"):
        train("plain-nu-rect", solved, TRAINING, HELD_OUT, SHORT)


@pytest.mark.slow
@pytest.mark.parametrize("cones", ["branch", "pair"])
@pytest.mark.parametrize("seed", range(2))
def test_a_plain_method_closes_most_of_the_gap_on_an_odd_grid(seed, cones):
    network = random_network(seed)
    optimum = dualproxy.solve(network, cones=cones).objective[0]
    nominal = dualproxy.Loads.nominal(network)
    proxy = fit_neural("plain-nu-polar", relax(network, cones), nominal, steps=300)
    flat = proxy.provenance["history"][0]["validation_bound"]
    assert 0 <= optimum - proxy.bound(nominal)[0] < 0.1 * (optimum - flat)


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_the_preconditioner_reaches_every_point_and_its_transpose_is_its_own(variant):
    preconditioner = Preconditioner(RELAXATION, variant)
    matrix = preconditioner.apply(np.eye(preconditioner.coordinates, dtype=np.float32))
    transposed = preconditioner.apply_transposed(np.eye(len(matrix), dtype=np.float32))
    row_sizes = np.abs(matrix).max(axis=1, keepdims=True)
    np.testing.assert_allclose(transposed.T / row_sizes, matrix / row_sizes, atol=1e-3)
    assert np.linalg.matrix_rank(matrix / row_sizes) == RELAXATION.dual_length


@pytest.mark.parametrize("start_loads", [0, 3])
def test_a_warm_start_counts_its_solves(start_loads, monkeypatch):
    calls, solve = [], EmbeddedSolver.solve
    monkeypatch.setattr(
        EmbeddedSolver, "solve", lambda *arguments: calls.append(1) or solve(*arguments)
    )
    proxy = fit_neural("nu-polar", RELAXATION, LOADS, steps=1, start_loads=start_loads)
    assert proxy.provenance["solves"] == len(calls) == start_loads


@pytest.mark.slow
def test_a_warm_started_method_learns_from_a_flat_start_too(optima):
    settings = SHORT.model_copy(update={"output_scale": 1, "steps": 300})
    proxy = train("nu-polar", FLAT, TRAINING, HELD_OUT, settings)
    assert (1 - proxy.bound(HELD_OUT) / optima).mean() < 0.02


def test_a_warm_proxy_bounds_with_the_points_that_it_was_trained_on():
    predictor = fit_neural("lambda-polar", RELAXATION, LOADS, steps=5, start_loads=3).predictor
    in_training = predictor(predictor.inputs(HELD_OUT))
    with torch.no_grad():
        torch.testing.assert_close(predictor(predictor.inputs(HELD_OUT)), in_training.detach())


@pytest.mark.parametrize("cones", ["branch", "pair"])
@pytest.mark.parametrize("seed", range(2))
def test_the_warm_start_is_at_the_optimum(seed, cones):
    network = random_network(seed)
    optimum = dualproxy.solve(network, cones=cones).objective[0]
    nominal = network.pd, network.qd
    proxy = dualproxy.fit(network, nominal, method="lambda-polar", cones=cones, steps=1)
    assert optimum * 0.99 < dualproxy.bound(proxy, nominal).bound[0] <= optimum


def test_a_case_without_nominal_loads_is_learnt_from_a_history():
    template = replace(RELAXATION.network, pd=np.zeros(14), qd=np.zeros(14))
    proxy = dualproxy.fit(template, LOADS, method="nu-polar", steps=1, start_loads=1)
    assert (proxy.bound(LOADS[:5]) > 0.98 * dualproxy.solve(template, LOADS[:5]).objective).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nu-rect", "plain-nu-rect"])
def test_training_resumes_its_own_checkpoint_to_the_same_result(
    method, tmp_path, capsys, monkeypatch
):
    def run(checkpoint, seed=0):
        settings = SHORT.model_copy(update={"steps": 8, "checkpoint_every": 3, "seed": seed})
        proxy = train(method, FLAT, TRAINING, HELD_OUT, settings, checkpoint)
        return proxy.bound(HELD_OUT).tolist(), "resuming" in capsys.readouterr().out

    def killed_half_way(progress, schedule=training._one_cycle):
        if progress > 0.5:
            raise KeyboardInterrupt
        return schedule(progress)

    unbroken, _ = run(None)
    monkeypatch.setattr(training, "_one_cycle", killed_half_way)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "checkpoint")
    monkeypatch.undo()
    assert run(tmp_path / "checkpoint") == (unbroken, True)
    assert not run(tmp_path / "checkpoint", seed=1)[1]


def test_training_leaves_subnormal_numbers_on_for_the_proof():
    train("nu-rect", FLAT, TRAINING, HELD_OUT, SHORT.model_copy(update={"steps": 1}))
    assert np.array([2.0**-1022]) / 4 * 4 == 2.0**-1022


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_a_warm_training_step_stays_on_its_device(variant):
    """The meta device refuses any CPU tensor that is mixed in, as a GPU would."""
    device = torch.device("meta")
    predictor = initial_warm_network(RELAXATION, variant, FLAT.arrays["anchors"], LOADS, SHORT)
    predictor.to(device)
    values = dual_objective(RELAXATION, variant, device)(
        predictor(predictor.inputs(LOADS[:5])), LOADS[:5]
    )
    values.sum().backward()
    assert (values.shape, values.device) == ((5,), device)
    assert all(parameter.grad.device == device for parameter in predictor.parameters())
