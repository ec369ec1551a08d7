"""Weibull lifetime estimation, and compiled simulation studies of the estimators, in JAX."""

import lazy_loader

# Names load on first use, so that `--help` needs no JAX, and the statistics no pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
