"""The text spelling of methods, priors, targets, losses and censoring plans."""
