"""Likelihoods: from draws and rows to log f(y | x, θ)."""
