"""Fitting a user's data: estimates, a check of fit, a summary and plots."""
