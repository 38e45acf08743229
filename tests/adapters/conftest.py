import warnings

import pytest

import cbengine as cb


@pytest.fixture(autouse=True)
def _few_draws_are_on_purpose():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.UnreliableWarning)
        yield
