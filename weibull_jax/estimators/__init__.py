"""Estimators that read the sample, not its likelihood: users' functions, and the MLE's classical rivals."""
