"""`Quadrature()`: rules that place and weigh nodes, and the checked answers that follow from those.

Read `method.py` first. A `Rule` (`rule.py`) gives weighted nodes, `grid.py` sums over them and judges the
sums, and `marginal.py` sends each question to `estimates.py` or `probabilities.py`.
"""
