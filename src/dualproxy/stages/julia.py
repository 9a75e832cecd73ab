"""For runs with a Julia solver: resolve its packages once, and try it."""

import json
import os

from dualproxy.files.atomic import atomic_path
from dualproxy.files.opening import read_case
from dualproxy.relaxations.soc.relaxation import relax
from dualproxy.solvers.factory import create_solver
from dualproxy.solvers.julia_runtime import resolve, unavailable


def julia_setup(*, solvers: list[str], julia: str) -> None:
    environment = resolve(solvers) if solvers else {}
    os.environ.update(environment)
    network = read_case("ieee14")
    for name in solvers:
        solution = create_solver(name, relax(network)).solve(network.pd, network.qd)
        if solution.status != "optimal":
            cause = f"its trial on ieee14 ended with {solution.termination}"
            raise unavailable(name, cause, "run `./run test-julia`, and report what it prints")
    with atomic_path(julia) as scratch:
        scratch.write_text(json.dumps(environment))
