"""Differentiable risk, optimisation and prior elicitation."""
