"""Losses, and the estimate that minimises an expected loss."""
