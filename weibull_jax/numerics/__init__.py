"""Pytrees, derivatives, solvers and integration rules. Nothing here knows any statistics."""
