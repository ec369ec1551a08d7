"""The cost of assuming a Weibull when the truth is another family."""
