"""Parameters, lifetimes, the likelihood, priors and targets: all that is Weibull."""
