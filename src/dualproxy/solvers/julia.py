"""The paper's own solvers, through the package in julia/."""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from dualproxy.errors import SolverError
from dualproxy.grid.arrays import Floats
from dualproxy.relaxations.soc.relaxation import SocRelaxation
from dualproxy.relaxations.soc.variables import Dual, Primal
from dualproxy.solvers.interface import Solution
from dualproxy.solvers.julia_process import JuliaEnded, RequestFailed
from dualproxy.solvers.julia_runtime import julia_for, licence_error, unavailable


class JuliaSolver:
    def __init__(
        self, name: str, relaxation: SocRelaxation, tolerance: float, time_limit: float | None
    ) -> None:
        self.name, self.tolerance = name, tolerance
        case = plain_case(relaxation)
        self._julia = julia_for(name)
        is_mosek = name == "julia-mosek"
        self.settings = (_mosek_settings if is_mosek else _clarabel_settings)(tolerance, time_limit)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "case.m")
            path.write_text(case)
            try:
                self._problem, self.version = self._julia.ask("pose", str(path), self.settings)
            except (RequestFailed, JuliaEnded) as error:
                fix = "run `./run test-julia` in a clone, and report what it prints"
                raise unavailable(name, error, fix) from error

    def solve(self, pd: Floats, qd: Floats) -> Solution:
        try:
            loads = np.asarray(pd, np.float64).tolist(), np.asarray(qd, np.float64).tolist()
            answer = self._julia.ask("solve", self._problem, *loads)
        except JuliaEnded as error:
            fix = "see what Julia printed, and whether it ran out of memory"
            raise unavailable(self.name, error, fix) from error
        except RequestFailed as error:
            cause = " ".join(str(error).split())[:200]
            # Mosek's codes 1000 to 1028 are about the licence, which no other instance would get.
            if re.search(r"MosekError\(10[0-2]\d\b|licen[cs]e", cause, re.IGNORECASE):
                raise licence_error(cause) from error
            return Solution("failed", cause, math.nan, math.nan, 0.0, 0, None, None)
        vectors = {name: np.array(values) for name, values in answer.pop("vectors").items()}
        no_dc_lines = dict.fromkeys(("dc_p", "dc_qf", "dc_qt"), np.zeros(0))
        primal = no_dc_lines | vectors
        return Solution(
            **answer,
            primal=Primal(*map(primal.__getitem__, Primal._fields)) if "pg" in vectors else None,
            dual=Dual(*map(vectors.__getitem__, Dual._fields)) if vectors else None,
        )


def plain_case(relaxation: SocRelaxation) -> str:
    """The network as a MATPOWER file that leaves PowerModels nothing to interpret: no code,
    nothing out of service, and the buses numbered in our order."""
    network, base = relaxation.network, relaxation.network.base_mva
    limits = np.array([network.qmax, network.qmin, network.pmax, network.pmin]) * base
    for unmodelled, present in {
        "one cone for each bus pair": relaxation.cones == "pair",
        "DC lines": network.dc_lines,
        "branch outages": len(network.open_branches),
        "conductances or unequal shunts at a branch's ends": np.any(
            [network.end_gs, network.end_bs]
        ),
        "limits on current": (relaxation.has_rate & (network.limits_current == 1)).any(),
        "fixed power factors": len(network.tied_gen),
        "quadratic costs": network.cost_quadratic.any(),
        "piecewise-linear costs": np.ptp(network.cost_slope, axis=1).any(),
        "infinite generator limits": np.isinf(limits).any(),
    }.items():
        if present:
            raise SolverError(
                f"the Julia solvers do not model {unmodelled}; use clarabel128 or clarabel"
            )
    bus = [
        np.arange(network.buses) + 1,
        1,
        network.pd,
        network.qd,
        network.gs * base,
        network.bs * base,
    ]
    ends = [network.from_bus + 1, network.to_bus + 1]
    # Decided here, since a limit at the edge could round to the other side on its way to Julia.
    angles = [
        np.where(relaxation.has_angle_min, np.degrees(network.angle_min), -360.0),
        np.where(relaxation.has_angle_max, np.degrees(network.angle_max), 360.0),
    ]
    tables: dict[str, list[Any]] = {
        "bus": [*bus, 1, 1.0, 0.0, 1.0, 1, network.vmax, network.vmin],
        "gen": [network.gen_bus + 1, 0.0, 0.0, *limits[:2], 1.0, base, 1, *limits[2:]],
        "gencost": [2, 0.0, 0.0, 2, network.cost_slope[:, 0] / base, network.cost_intercept[:, 0]],
        "branch": [
            *ends,
            *(network.r, network.x, network.charging, relaxation.rate[0] * base, 0.0, 0.0),
            *(network.tap, np.degrees(network.shift), 1, *angles),
        ],
    }
    lines = ["function mpc = plain_case", "mpc.version = '2';", f"mpc.baseMVA = {float(base)!r};"]
    for name, columns in tables.items():
        rows = zip(*(column.tolist() for column in np.broadcast_arrays(*columns)), strict=True)
        lines += [f"mpc.{name} = [", *(" ".join(map(repr, row)) + ";" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def _clarabel_settings(tolerance: float, time_limit: float | None) -> dict[str, Any]:
    """Those of the paper's authors."""
    reduced = ("gap_abs", "gap_rel", "feas", "infeas_abs", "infeas_rel")
    return {
        **{f"tol_{name}": tolerance for name in ("gap_abs", "gap_rel", "feas", "infeas_rel")},
        **{f"reduced_tol_{name}": 1e-8 for name in reduced},
        "tol_ktratio": 1e-10,
        "reduced_tol_ktratio": 1e-7,
        "max_iter": 2000,
        "max_step_fraction": 0.995,
        "static_regularization_enable": False,
        "dynamic_regularization_eps": 1e-28,
        "dynamic_regularization_delta": 1e-14,
        "iterative_refinement_reltol": 1e-18,
        "iterative_refinement_abstol": 1e-18,
        **({"time_limit": float(time_limit)} if time_limit else {}),
    }


def _mosek_settings(tolerance: float, time_limit: float | None) -> dict[str, Any]:
    criteria = ("PFEAS", "DFEAS", "MU_RED", "REL_GAP")
    return {
        **{f"MSK_DPAR_INTPNT_CO_TOL_{name}": tolerance for name in criteria},
        "MSK_IPAR_NUM_THREADS": 1,
        **({"MSK_DPAR_OPTIMIZER_MAX_TIME": float(time_limit)} if time_limit else {}),
    }
