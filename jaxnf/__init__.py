"""Differentiable nonlinear modal analysis of power systems."""
