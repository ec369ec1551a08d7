"""Lindley's and Laplace's approximations."""
