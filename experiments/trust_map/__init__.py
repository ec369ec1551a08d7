"""Where the approximations can be trusted, and which estimator has the least risk."""
