"""The public datasets' formats, outages included, as CASE and as LOADS."""

from dataclasses import replace

import numpy as np
import pytest

import dualproxy
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.grid.outages import NO_OUTAGE, with_single_outages
from dualproxy.grid.sampler import Sampler
from public_datasets import write_gridfm, write_opfdata, write_pglearn

NETWORK = dualproxy.read_case("ieee14")


@pytest.fixture(scope="module")
def solved():
    loads = Sampler("datasets", upper=0.9).sample(NETWORK, range(4))
    elements = np.array([NO_OUTAGE, 5, NETWORK.branches + 4, 16])
    instances = with_single_outages(NETWORK, loads, elements)
    return instances, LocalSolver(NETWORK).optimise(instances)


@pytest.fixture(params=["pglearn", "opfdata", "gridfm"])
def dataset(request, solved, tmp_path):
    if request.param == "pglearn":
        write_pglearn(tmp_path, NETWORK, {"test": solved})
    else:
        (write_opfdata if request.param == "opfdata" else write_gridfm)(tmp_path, NETWORK, *solved)
    return tmp_path


def test_a_dataset_is_certified_as_it_is(dataset, solved, tmp_path_factory):
    proof = tmp_path_factory.mktemp("proof") / "c.parquet"
    result = dualproxy.certify(dataset, certificates=proof)
    assert (result.status == "feasible").all()
    assert (np.abs(result.gap) < 0.01).all()
    np.testing.assert_allclose(result.cost, dualproxy.dispatch(NETWORK, solved[0]).cost, rtol=1e-6)
    assert dualproxy.verify(dataset, proof, dataset).valid.all()


@pytest.mark.slow
def test_a_dataset_is_the_case_of_solve_and_fit_and_the_loads_of_bound(dataset, solved, bank14):
    optima = dualproxy.solve(NETWORK, solved[0], cones="pair").objective
    np.testing.assert_allclose(dualproxy.solve(dataset, cones="pair").objective, optima, rtol=1e-6)
    np.testing.assert_allclose(dualproxy.bound(dualproxy.fit(dataset), dataset).bound, optima, 1e-5)
    from_elsewhere = dualproxy.bound(bank14, dataset).bound
    assert (0.5 * optima < from_elsewhere).all()
    assert (from_elsewhere <= optima * (1 + 1e-6)).all()


def test_a_proxy_of_a_dataset_dispatches_it_without_ipopt(dataset, solved):
    found = dualproxy.dispatch(dataset, proxy=dualproxy.fit(dataset, solves=4, jobs=1), jobs=1)
    assert (set(found.status), set(found.step)) == ({"feasible"}, {"proxy"})
    np.testing.assert_allclose(found.cost, dualproxy.dispatch(NETWORK, solved[0]).cost, rtol=1e-3)


def test_instances_without_a_solution_are_proved_infeasible_or_left_unsolved(solved, tmp_path):
    instances, dispatches = (part[[0, 0]] for part in solved)
    heavy = replace(instances, pd=instances.pd * [[1], [3]])
    nothing = replace(dispatches, pg=dispatches.pg * np.nan)
    write_pglearn(tmp_path, NETWORK, {"test": solved, "infeasible": (heavy, nothing)})
    result = dualproxy.certify(tmp_path)
    assert result.status.tolist() == ["feasible"] * 4 + ["unsolved", "infeasible"]
    assert [name.split("/")[0] for name in result.instance[3:5]] == ["test", "infeasible"]
