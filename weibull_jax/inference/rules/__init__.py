"""The two integration rules behind `Quadrature()`: a fixed one, and an adaptive one for what that leaves."""
