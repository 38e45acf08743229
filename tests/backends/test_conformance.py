"""The public checks pass on every backend, and fail on backends that are subtly wrong."""

import itertools

import numpy as np
import pytest
from scipy import special

import cbengine as cb
from cbengine import testing
from tests.backends import runtimes

LONG_TO_COMPILE = ("named_families", "float64_sets", "weighted_draws", "family_sets", "custom_sets")


def cases():
    for backend, check in itertools.product(runtimes.ALL, testing._CHECKS):
        (name,), marks = getattr(backend, "values", [backend]), getattr(backend, "marks", ())
        is_slow = name == "jax:cpu" and check in LONG_TO_COMPILE
        yield pytest.param(name, check, marks=[*marks, *[pytest.mark.slow] * is_slow])


@pytest.mark.parametrize(("backend", "check"), list(cases()))
def test_conformance(backend, check):
    testing._run(check, runtimes.make(backend))


class Plain(cb.Backend):
    name, xp, device = "plain", np, "cpu"


class TenBitProducts(Plain):
    def inner(self, left, right):
        return left.astype(np.float16).astype(left.dtype) @ right.T


class Unshifted(Plain):
    def exponentiate(self, logs, floor, dtype):
        w = np.exp(logs.astype(dtype))
        return w, np.zeros(len(w), logs.dtype), w.sum(axis=1), (w * w).sum(axis=1)


class DropsTheLastDraw(Plain):
    def weights(self, density, y, terms, floor, dtype):
        w, peak, *_ = super().weights(density, y, terms, floor, dtype)
        return w, peak, w[:, :-1].sum(axis=1), (w * w)[:, :-1].sum(axis=1)


class HidesNaN(Plain):
    def exponentiate(self, logs, floor, dtype):
        return super().exponentiate(np.fmax(logs, -np.inf), floor, dtype)


class SingleOnly(Plain):
    def asarray(self, array, dtype=None):
        array = super().asarray(array, dtype)
        return array.astype(np.float32) if array.dtype == np.float64 else array


class Unordered(Plain):
    def map(self, work, tiles):
        return super().map(work, tiles[::-1])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("faulty", "check"),
    [
        (TenBitProducts, "products"),
        (TenBitProducts, "float64_sets"),
        (Unshifted, "exponentials"),
        (Unshifted, "weighing"),
        (DropsTheLastDraw, "named_families"),
        (DropsTheLastDraw, "tied_labels"),
        (HidesNaN, "exponentials"),
        (HidesNaN, "nan_from_a_function"),
        (SingleOnly, "transfer"),
        (SingleOnly, "float64_ranks"),
        (Unordered, "identity"),
    ],
)
def test_a_fault_is_caught(faulty, check):
    testing._run(check, Plain())
    with pytest.raises((AssertionError, cb.InputError)):
        testing._run(check, faulty())


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_failure_is_listed_whatever_the_settings(monkeypatch):
    monkeypatch.setenv("CBENGINE_DTYPE", "float64")
    monkeypatch.setenv("CBENGINE_MEMORY", "1")
    with pytest.raises(AssertionError, match=r"The backend plain failed \d+ of \d+") as caught:
        cb.testing.check_backend(TenBitProducts())
    assert "\n  products: inner in float32 is" in str(caught.value)
    assert "\n  float64_ranks: " in str(caught.value)
    assert "too_few_rows" not in str(caught.value)
    assert caught.value.__cause__ is not None


def test_a_missing_device_is_not_a_failed_check():
    with pytest.raises(cb.UnavailableError, match="no device 'cuda'"):
        cb.testing.check_backend("numpy:cuda")


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 2e-6), ("float64", 1e-14)])
def test_the_default_log_gamma_is_scipy_s(dtype, tolerance):
    x = np.concatenate([np.geomspace(1e-30, 1e15, 500), np.arange(-40, 40) / 4]).astype(dtype)
    with np.errstate(all="ignore"):
        found = Plain().gammaln(x)
    np.testing.assert_allclose(found, special.gammaln(x.astype(float)), tolerance, tolerance)
