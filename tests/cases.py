"""Choosing which cases of a test run by default."""

import pytest


def few_of(cases, quick):
    """All the cases, with those that are not among the `quick` marked as slow."""
    return [pytest.param(case, marks=[pytest.mark.slow] * (case not in quick)) for case in cases]
