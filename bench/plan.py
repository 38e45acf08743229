"""What one run measures: workloads, backends and paths, and what they are set against."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from . import devices
from .families import ALL_FAMILIES
from .job import POSING
from .workloads import CLASSIC, COMPARED, NAMES, TAILS, VARIANTS

ENGINE_PATHS = ("fast", "grid", "dense", "row")
PATHS = ("baseline", *ENGINE_PATHS, "samplers", "peers", "adapters")
DTYPES = ("float32", "float64")


class Case(NamedTuple):
    """One row of the engine's tables."""

    workload: str
    backend: str = "numpy"
    dtype: str = "float32"
    path: str = "fast"


@dataclass(frozen=True)
class Plan:
    """The choices of one run.

    Attributes:
        workloads: Names, or None for all, of which only CLASSIC take every path and precision.
        backends: Names with their devices, or None for all that this machine has.
        samplers: Names, or None for all that are registered.
        rounds: How many turns each call and each of its yardsticks gets.
        quick: Small workloads, which show that things work and little else.
        all_rows: Give the baseline and the dense path every new row, however long they take.
        revision: The folder in which another revision is installed, to take turns with this one.
        only: If given, no other cases are run, and each gets only the yardsticks named here.
    """

    workloads: tuple[str, ...] | None = None
    backends: tuple[str, ...] | None = None
    dtypes: tuple[str, ...] = DTYPES
    paths: tuple[str, ...] = PATHS
    samplers: tuple[str, ...] | None = None
    rounds: int = 7
    quick: bool = False
    all_rows: bool = False
    data_dir: Path | None = None
    revision: Path | None = None
    only: dict[Case, set[str]] | None = None

    def backend_names(self) -> tuple[str, ...]:
        return devices.discover()[0] if self.backends is None else self.backends

    def cases(self) -> list[Case]:
        """The engine's cases, with those of one workload together."""
        paths = [path for path in ENGINE_PATHS if path in self.paths]
        choices = (self.workloads or NAMES, self.backend_names(), self.dtypes, paths)
        return list(filter(self._wanted, itertools.starmap(Case, itertools.product(*choices))))

    def _wanted(self, case: Case) -> bool:
        if self.only is not None:
            return case in self.only
        if case.path == "row" and case.workload != "diabetes":
            return False
        if case.path != "fast" and (case.workload in VARIANTS or case.backend == POSING):
            return False
        if case.workload not in COMPARED:
            is_chosen = self.workloads is not None or case[1:3] == ("numpy", "float32")
            return case.path == "fast" and is_chosen
        if case.dtype == "float64":
            if case.backend == POSING or not devices.backend_of(case.backend).has_float64:
                return False
        elif case.path == "fast":
            return True
        return self.workloads is not None or case.workload in CLASSIC

    def yardsticks(self, case: Case) -> set[str]:
        """The names of what takes turns with a case. `yardsticks.py` prepares them."""
        timed = case.backend != POSING
        applies = {
            # The baseline smooths no weights and makes no diagnosis.
            "baseline": timed
            and "baseline" in self.paths
            and case.workload in set(COMPARED) - {"psis", "diagnose"},
            "revision": self.revision is not None and case.workload in COMPARED,
            "density": timed and case.workload in TAILS,
            "normal": timed
            and case.path == "fast"
            and case.workload in {*ALL_FAMILIES, *VARIANTS} - {"normal"},
            "function": timed and case.workload == "family",
            "matmul": case.path == "dense",
        }
        names = {name for name in applies if applies[name]}
        return names if self.only is None else names & self.only[case]

    def jax_gpus(self) -> list[str]:
        """JAX's names for the GPUs that are in use and that it can reach."""
        used = set(map(devices.device_label, self.backend_names())) - {"cpu"}
        reachable = devices.accelerators("jax") if used else ()
        return [name for name in reachable if name.removeprefix("jax:") in used]
