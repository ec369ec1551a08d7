"""The Weibull family, and the algebra that makes it fast.

All of this folder writes the log cumulative hazard as a line, log H(t) = intercept + shape (log t - log_age).
Here exp(log_age) is the greatest age in the sample, so the *intercept* is log H at that age. Unlike the
scale, or theta = scale^shape, it stays moderate in any unit of time. A sample is *plain* if every unit was
watched from new and every failure time is known.

Start with `sample.py`, `power_sums.py` and `maximum.py`. `likelihood.py` joins the rest.
"""
