"""Feasible dispatches without Ipopt: a few power flows, with a small QP between each two."""
