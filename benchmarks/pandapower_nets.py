"""Certifies what `runopp` finds on pandapower's own networks, given as they are."""

import logging
import warnings
from typing import Any

import pandapower
from pandapower import networks

import dualproxy
from measuring import conclude, show

# runopp converges on the nets with transformers of the group Dyn5 only without their shifts.
WITHOUT_SHIFTS = {"calculate_voltage_angles": False}
NETS: dict[str, dict[str, Any]] = {
    "case5": {"init": "pf"},
    "case6ww": {},
    "case9": {},
    "case14": {},
    "case24_ieee_rts": {},
    "case30": {},
    "case_ieee30": {},
    "case33bw": {},
    "case39": {},
    "case118": {},
    "GBreducednetwork": {},
    "create_cigre_network_mv": {},
    "create_cigre_network_lv": {},
    "simple_mv_open_ring_net": WITHOUT_SHIFTS,
    "create_kerber_landnetz_kabel_1": WITHOUT_SHIFTS,
    "mv_oberrhein": WITHOUT_SHIFTS,
}
TIGHT = {"OPF_VIOLATION": 1e-9}


def certified(name: str, **tolerances: float) -> dict[str, Any]:
    net = getattr(networks, name)()
    pandapower.runopp(net, **NETS[name], **tolerances)
    result = dualproxy.certify(net, net)
    return {
        "net": name,
        "runopp": "tight" if tolerances else "default",
        "external_grids": len(net.ext_grid),
        "iron_losses": "yes" if net.trafo.pfe_kw.any() else "no",
        "status": str(result.status[0]),
        "violation": result.violation[0],
        "runopp_cost": float(net.res_cost),
        "cost_over_runopps": result.cost[0] / net.res_cost - 1,
        "gap_%": 100 * (1 - result.bound[0] / net.res_cost),
    }


logging.getLogger("pandapower").setLevel(logging.ERROR)
warnings.simplefilter("ignore", FutureWarning)
rows = [certified(name) for name in NETS]
again = [certified(row["net"], **TIGHT) for row in rows if row["status"] != "feasible"]
show(rows + again)
feasible = [row for row in rows if row["status"] == "feasible"]
conclude(
    {
        "ten are feasible at the default tolerances": len(feasible) >= 10,
        "one of them has iron losses": any(row["iron_losses"] == "yes" for row in feasible),
        "one of them has two external grids": any(row["external_grids"] == 2 for row in feasible),
        "the others are, with a tighter runopp": all(row["status"] == "feasible" for row in again),
        "no bound is above runopp's cost": all(row["gap_%"] >= 0 for row in rows + again),
        "the cost is runopp's": all(abs(row["cost_over_runopps"]) < 1e-9 for row in rows + again),
    }
)
