"""Datasets and solved cases: a grid, its instances and their solutions."""
