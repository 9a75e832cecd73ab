"""Proven lower bounds on the cost of AC optimal power flow."""
