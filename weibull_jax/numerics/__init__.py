"""Pytrees, derivatives, solvers, integration rules and rounding. Nothing here knows any statistics."""
