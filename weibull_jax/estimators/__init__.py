"""Estimators that need no likelihood: users' own functions, and the classical rivals of the MLE."""
