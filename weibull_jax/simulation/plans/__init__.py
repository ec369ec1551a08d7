"""Sampling plans: what a life test lets us see of its units."""
