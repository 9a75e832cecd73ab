"""Solves the SDP relaxations, and chooses their blocks and rows."""
