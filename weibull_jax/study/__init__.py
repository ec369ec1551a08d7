"""Grids of designs, run in chunks on threads, devices or a cluster."""
