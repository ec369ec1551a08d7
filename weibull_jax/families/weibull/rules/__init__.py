"""The Weibull's own integration rules, in (log shape, intercept)."""
