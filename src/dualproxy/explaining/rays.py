"""The limits that a proof of infeasibility leans on. Nothing is solved."""

from dualproxy.explaining.binding import Binding, LimitPrices, binding_limits
from dualproxy.grid.arrays import Floats
from dualproxy.grid.network import Network
from dualproxy.relaxations.interface import Relaxation

# A limit is named if it has this share of the weightiest one's weight.
_LEAST_SHARE = 0.1


def limits_of_ray(network: Network, relaxation: Relaxation, ray: Floats) -> list[Binding]:
    """The weightiest first. A ray has no scale, so their prices only compare with each other.

    `relaxation` is of `network`, perhaps with more generators after its own.
    """
    found = binding_limits(network, _prices(network, relaxation.without_costs, ray), 0)
    return [binding for binding in found if binding.weight >= _LEAST_SHARE * found[0].weight]


def _prices(network: Network, relaxation: Relaxation, ray: Floats) -> LimitPrices:
    """What the ray's proof loses for each unit by which a limit is widened."""
    dual = relaxation.certificate(ray)
    active, reactive = dual["lambda_p"], dual["lambda_q"]
    thermal, of_squares = relaxation.network_prices(ray)
    of_pg, of_qg = active[network.gen_bus], reactive[network.gen_bus]
    of_pg[network.tied_gen] += network.tied_ratio * of_qg[network.tied_gen]
    of_qg[network.tied_gen] = 0
    start, end = network.dc_from_bus, network.dc_to_bus
    return {
        "thermal": thermal,
        "angle": dual["mu_angle_max"] - dual["mu_angle_min"],
        "vm": 2 * of_squares,  # voltages are near 1
        "pg": of_pg,
        "qg": of_qg,
        "dc_p": active[end] * (1 - network.dc_loss_share) - active[start],
        "dc_qf": reactive[start],
        "dc_qt": reactive[end],
    }
