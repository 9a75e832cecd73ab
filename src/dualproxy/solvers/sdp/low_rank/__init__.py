"""Solves an SDP relaxation with Ipopt, in a few columns of voltages and with no blocks."""
