"""Completing set-points in a batch against lightsim2grid, on the same instances and tolerance.

lightsim2grid is no dependency, so install it first. Both sides are warmed up, use one thread, and
take turns; a time is the median of their CPU times. lightsim2grid runs its batch interfaces with
KLU, starts from the nominal solution, and finds only voltages. Its time is the best of several
methods. Ours starts from equal angles, and also finds the generators' outputs.
"""

import time
from collections.abc import Callable
from itertools import product
from statistics import median
from typing import Any

import numpy as np
from lightsim2grid.algorithm import AlgorithmType, RefactorPolicyType
from lightsim2grid.injectionSweep import InjectionSweepCPP
from lightsim2grid.network import init_from_matpower
from lightsim2grid.timeSerie import TimeSeriesCPP

from dualproxy import read_case
from dualproxy.ac.local_solver import LocalSolver
from dualproxy.ac.newton import MISMATCH
from dualproxy.ac.power_flow import complete
from dualproxy.grid.admittances import Complexes, bus_admittances
from dualproxy.grid.dispatches import Dispatches
from dualproxy.grid.instances import Instances
from dualproxy.grid.network import Network
from dualproxy.grid.sampler import Sampler
from measuring import conclude, show

INSTANCES = {"ieee118": 500, "pegase1354": 100, "pegase2869": 50, "case9241_pegase": 20}
WITH_A_CLAIM = ("pegase2869", "case9241_pegase")
TURNS, MOST_ITERATIONS = 5, 100

BATCHES = {"from nominal": InjectionSweepCPP, "from the last": TimeSeriesCPP}
# Its algorithm, and after how many steps Newton's method factorises again.
METHODS = {
    "Newton": (AlgorithmType.NRSing_KLU, 1),
    **{f"Newton, factors for {n} steps": (AlgorithmType.NRSing_KLU, n) for n in (2, 3, 5, 100)},
    "fast decoupled XB": (AlgorithmType.FDPF_XB_KLU, None),
    "fast decoupled BX": (AlgorithmType.FDPF_BX_KLU, None),
}

Solver = Callable[[], Any]


def lightsim_grid(network: Network, optimum: Dispatches) -> Any:
    """With a load at every bus, and the same slack bus as ours."""
    base, slack = network.base_mva, np.flatnonzero(optimum.va[0] == 0)
    bus = np.ones((network.buses, 13))
    bus[:, 0], bus[network.gen_bus, 1], bus[slack, 1] = 1 + np.arange(network.buses), 2, 3
    pd = np.where(network.pd == 0, 1e-30, network.pd)
    bus[:, 2:6] = np.transpose([pd, network.qd, network.gs * base, network.bs * base])
    gen = np.ones((network.generators, 10))
    gen[:, 0], gen[:, 1] = 1 + network.gen_bus, optimum.pg[0]
    gen[:, 4], gen[:, 5] = -1, optimum.vm[0, network.gen_bus]
    branch = np.zeros((network.branches, 13))
    ends = [1 + network.from_bus, 1 + network.to_bus]
    branch[:, :5] = np.transpose([*ends, network.r, network.x, network.charging])
    branch[:, 8], branch[:, 9], branch[:, 10] = network.tap, np.degrees(network.shift), 1
    grid = init_from_matpower({"baseMVA": base, "bus": bus, "gen": gen, "branch": branch})
    grid.change_algorithm(AlgorithmType.FDPF_XB_KLU)  # which prepares it for either such method
    return grid


def lightsim_solvers(
    network: Network, optimum: Dispatches, instances: Instances, set_points: Dispatches
) -> dict[str, Solver]:
    grid, start = lightsim_grid(network, optimum), voltages(optimum)[0]

    def solver(batch: Any, algorithm: Any, steps: int | None) -> Solver:
        batch.change_algorithm(algorithm)
        if steps is not None:
            config = batch.get_algo_config()
            scaling, _, searches, _ = config.int_params
            config.int_params = [scaling, int(RefactorPolicyType.EveryN), searches, steps]
            batch.set_algo_config(config)

        def solve() -> Complexes:
            batch.modify_gen_p(set_points.pg)
            batch.modify_load_p(instances.pd)
            batch.modify_load_q(instances.qd)
            batch.compute(start, MOST_ITERATIONS, MISMATCH * network.base_mva)
            return batch.get_voltages()

        return solve

    return {
        f"{method}, {kind}": solver(BATCHES[kind](grid), *METHODS[method])
        for method, kind in product(METHODS, BATCHES)
    }


def voltages(points: Dispatches) -> Complexes:
    return points.vm * np.exp(1j * np.radians(points.va))


def mismatch(network: Network, instances: Instances, found: Complexes) -> float:
    """The largest, per unit, at the buses without a generator."""
    outflow = found * (bus_admittances(network) @ found.T).T.conj()
    missing = outflow + (instances.pd + 1j * instances.qd) / network.base_mva
    missing = np.delete(missing, network.gen_bus, axis=1)
    return float(np.abs([missing.real, missing.imag]).max())


def seconds_of(solve: Solver) -> float:
    began = time.process_time()
    solve()
    return time.process_time() - began


def compare(system: str, network: Network, optimum: Dispatches, count: int) -> dict[str, Any]:
    """On the nominal optimum's set-points, with its outputs scaled to each load."""
    sampler = Sampler("benchmark", lower=0.9, upper=1.05)
    instances = Instances.of(sampler.sample(network, range(count)))
    scale = instances.pd.sum(axis=1, keepdims=True) / network.pd.sum()
    set_points = Dispatches(optimum.pg * scale, optimum.vm[[0] * count])

    def ours() -> Dispatches:
        return complete(network, instances, set_points)

    expected, solvers = voltages(ours()), lightsim_solvers(network, optimum, instances, set_points)
    agreeing = [name for name, solve in solvers.items() if np.abs(solve() - expected).max() < 1e-6]
    finalists = sorted(agreeing, key=lambda name: seconds_of(solvers[name]))[:2]
    sides = {"ours": ours} | {name: solvers[name] for name in finalists}
    turns = [{name: seconds_of(solve) for name, solve in sides.items()} for _ in range(TURNS)]
    ms = {name: 1e3 * median(turn[name] for turn in turns) / count for name in sides}
    best = min(finalists, key=ms.__getitem__)
    return {
        "system": system,
        "instances": count,
        "ours_ms": ms["ours"],
        "lightsim2grid_ms": ms[best],
        "ratio": ms[best] / ms["ours"],
        "its_best_method": best,
        "its_methods_that_agree": f"{len(agreeing)} of {len(solvers)}",
        "our_mismatch": f"{mismatch(network, instances, expected):.1e}",
        "its_mismatch": f"{mismatch(network, instances, solvers[best]()):.1e}",
    }


def main() -> None:
    rows = []
    for system, count in INSTANCES.items():
        network = read_case(system)
        optimum = LocalSolver(network).optimise(Instances.nominal(network))
        rows.append(compare(system, network, optimum, count))
    show(rows)
    ratios = {row["system"]: row["ratio"] for row in rows}
    conclude({f"ours is at least as fast on {name}": ratios[name] >= 1 for name in WITH_A_CLAIM})


if __name__ == "__main__":
    main()
