"""The maximum likelihood fit and the posterior methods."""
