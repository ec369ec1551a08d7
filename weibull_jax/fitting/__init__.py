"""Fitting a user's data: estimates, a check of fit, a summary and plots.

`api.py` reads the data and the user's choices. `choices.py` makes a `Request` for each family,
`family_fit.py` carries it out, and `result.py` presents all the families together.
"""
