"""Solvers of Model 2, behind one interface."""
