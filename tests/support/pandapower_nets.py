"""A small pandapower net, and what adds to it."""

import copy

import pandapower as pp

LINE = "149-AL1/24-ST1A 110.0"
EMPTY = pp.create_empty_network(sn_mva=50)


def limits(low, high, reactive):
    return {"min_p_mw": low, "max_p_mw": high, "min_q_mvar": -reactive, "max_q_mvar": reactive}


def add_bus(net, kv, index=None):
    return pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1)


def ring():
    """Buses 10, 20 and 30, where a line's current keeps the cheap external grid from the load."""
    net = copy.deepcopy(EMPTY)
    for index in (10, 30, 20):
        add_bus(net, 110, index)
    for ends in ((10, 20), (20, 30), (10, 30)):
        pp.create_line(net, *ends, 20, LINE, max_loading_percent=40)
    pp.create_ext_grid(net, 10, vm_pu=1.05, va_degree=7, **limits(0, 200, 100))
    pp.create_gen(net, 20, 20, controllable=True, **limits(0, 100, 50))
    pp.create_load(net, 30, 60, 10)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 30, cp0_eur=5)
    return net


def add_transformer(net, start, end, shift=0):
    pp.create_transformer_from_parameters(
        net, start, end, 40, 110, net.bus.vn_kv[end], 0.3, 12, 30, 0.1, shift_degree=shift
    )


def four_buses():
    """A ring of buses 0 to 3, with 25 MW at bus 1 and 40 MW at bus 2, at 50 a MWh from bus 0."""
    net = copy.deepcopy(EMPTY)
    net.sn_mva = 1
    pp.create_buses(net, 4, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_lines(
        net, [0, 1, 2, 0], [1, 2, 3, 3], [20, 15, 12, 30], LINE, max_loading_percent=100
    )
    pp.create_ext_grid(net, 0, vm_pu=1.02, **limits(0, 300, 200))
    pp.create_loads(net, [1, 2], [25, 40], [6, 9])
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    return net
