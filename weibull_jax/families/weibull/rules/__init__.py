"""The Weibull's own integration rules, in (log shape, intercept).

Both rules integrate by *rows*: each row lies at one shape, and its nodes run over the intercept. The fixed
rule (`fixed.py`, `placement.py`, `fixed_distribution.py`) is fast, and serves most samples. The adaptive one
(`adaptive.py`, `rows.py`, `cuts.py`) takes the rest.
"""
