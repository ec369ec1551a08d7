"""`Quadrature()`: rules that place and weigh nodes, and the checked answers that follow from those."""
