"""Benchmarks, the cross-check of backends, and the long studies."""
