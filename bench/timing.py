"""One measurement: a first call that is checked, then warm rounds under pytest-benchmark."""

import itertools
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from cbengine import Backend

from . import memory

_Result = TypeVar("_Result")

_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 200
_SLOW_SECONDS = 6.0
_TURNS = 7


class Measure:
    """Times calls for one test. What it learns goes into the benchmark's `extra_info`."""

    def __init__(self, benchmark: Any, quick: bool) -> None:
        self._benchmark, self._quick = benchmark, quick

    def note(self, **facts: Any) -> None:
        """Facts for the report. Those noted before a failure say what it was that failed."""
        self._benchmark.extra_info.update(facts)

    def __call__(
        self,
        call: Callable[[], _Result],
        check: Callable[[_Result], Mapping[str, Any]],
        *,
        backend: Backend | None = None,
        seconds: float = 1.0,
        once: bool = False,
        beside: tuple[str, Callable[[], float]] | None = None,
    ) -> None:
        """
        Args:
            call: What is timed, up to the moment when `backend` has finished its work.
            check: Given the first call's result, raises if it is wrong, or returns facts to note.
            seconds: About how long the rounds should take together.
            once: The call is known to be slow, so one round gives both its time and its memory.
                That round starts from memory given back to the system, and so is not quite warm.
            beside: A name, and a function that measures a yardstick. It takes turns with the
                rounds, so that both meet the same machine, and its median is noted by that name.
        """

        def finished() -> _Result:
            result = call()
            if backend is not None and backend.accelerated:
                backend.synchronize()
            return result

        result, first = timed(finished)
        self.note(first_seconds=first)
        self.note(**check(result))
        del result

        if once or self._quick:
            with memory.watch(backend, timed=True) as peak:
                self._benchmark.pedantic(finished, rounds=1)
        else:
            with memory.watch(backend, timed=False) as peak:
                _, watched = timed(finished)
            # Each overstates a warm call: one by its compiling, the other by being watched.
            warm = min(first, watched)
            rounds = min(max(round(seconds / warm), _FEWEST_ROUNDS), _MOST_ROUNDS)
            self._in_turns(finished, 1 if warm > _SLOW_SECONDS else rounds, beside)
        self.note(peak_bytes=peak.bytes)

    def _in_turns(
        self, call: Callable[[], Any], rounds: int, beside: tuple[str, Callable[[], float]] | None
    ) -> None:
        figures, counter = [], itertools.count()

        def take_turn() -> None:
            if beside is not None and next(counter) % -(-rounds // _TURNS) == 0:
                figures.append(beside[1]())

        self._benchmark.pedantic(call, setup=take_turn, rounds=rounds)
        if beside is not None:
            self.note(**{beside[0]: statistics.median(figures)})


def timed(call: Callable[[], _Result]) -> tuple[_Result, float]:
    """The call's result, and the seconds that it took."""
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start
