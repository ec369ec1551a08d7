"""Weibull lifetime estimation, and simulation studies of the estimators."""
