"""Conformal Bayesian prediction from the posterior draws you already have."""

__version__ = "0.1.0"
