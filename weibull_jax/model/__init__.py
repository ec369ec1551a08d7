"""Lifetimes, distributions, priors, targets and statuses: the words that every family shares."""
