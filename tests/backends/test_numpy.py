"""NumPy: the thread count can be set, and BLAS is held to one thread only while a call runs."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import cbengine as cb
from tests.backends import cases, runtimes

NumPyBackend = type(runtimes.make("numpy"))


@pytest.fixture
def blas_threads():
    """A function that gives the set of BLAS thread counts, which start at 2."""
    blas = ThreadpoolController().select(user_api="blas")
    ours = [each for each in blas.lib_controllers if "numpy" in each.filepath]
    if not ours:
        pytest.skip("NumPy's BLAS has no thread count to set")

    def let_go():
        """threadpoolctl ignores all threads but the one that set a limit, until a `with` ends."""
        with blas.limit(limits=None):
            pass

    limit = blas.limit(limits=2)
    let_go()
    yield lambda: {each.num_threads for each in ours}
    limit.restore_original_limits()
    let_go()


def test_the_thread_count_is_a_setting(monkeypatch):
    monkeypatch.setenv("CBENGINE_THREADS", "3")
    assert cases.assert_right("numpy").backend.workers == 3
    with cb.config(threads=1):
        assert cases.assert_right("numpy").backend.workers == 1


@pytest.mark.parametrize("threads", [1, 3])
def test_exactly_that_many_threads_work_at_once(threads):
    together = threading.Barrier(threads, timeout=60)

    def work(tile):
        together.wait()
        return tile, threading.get_ident()

    tiles, idents = zip(*NumPyBackend(threads=threads).map(work, range(6)), strict=True)
    assert tiles == tuple(range(6))
    assert len(set(idents)) == threads
    assert threading.get_ident() in idents


def test_an_error_in_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        NumPyBackend(threads=3).map(lambda tile: 1 / (tile - 40), range(50))


def test_blas_is_serial_in_a_call_and_restored_after_it(blas_threads):
    class Watched(NumPyBackend):
        def map(self, work, tiles):
            return super().map(lambda tile: seen.update(blas_threads()) or work(tile), tiles)

    seen, errors = set(), np.geterr()
    cases.assert_right(Watched())
    assert (seen, blas_threads(), np.geterr()) == ({1}, {2}, errors)


def test_blas_is_restored_after_an_interrupt(blas_threads):
    def interrupted(draws, X, y):
        raise KeyboardInterrupt

    draws, X, y, *_ = cases.regression()
    with pytest.raises(KeyboardInterrupt):
        cb.conformalize(draws, cb.custom(interrupted), X, y)
    assert blas_threads() == {2}


def test_blas_is_restored_by_the_last_of_overlapping_calls(blas_threads):
    first, second = NumPyBackend().scope(), NumPyBackend().scope()
    with ThreadPoolExecutor(1) as other:
        with first:
            other.submit(second.__enter__).result()
        assert blas_threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
    assert blas_threads() == {2}
