"""The problems that are timed: rows, posterior draws, a level and the baseline's candidates."""

import functools
import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cbengine as cb

from . import families
from .job import LABEL_FAMILIES, Host, Workload
from .kept import kept_arrays
from .paper import data
from .paper.experiments import EXPERIMENTS, GRID_POINTS, standardised
from .public_data import DATA_FOLDER

VARIANTS = ("family", "custom", "psis", "diagnose")
BULK = ("bulk-300", "bulk-5000")
CLASSIC = ("diabetes", "medium", "wide", "radon")
"""By default, only these are also timed on a grid, on the dense path and in float64."""
COMPARED = (*CLASSIC, "breast", "medium-logistic", *families.FAMILIES, *VARIANTS, *BULK, "ames")
"""Those that an earlier revision can run too."""
TAILS = tuple(f"{name}-tails" for name in families.ALL_FAMILIES if name not in LABEL_FAMILIES)
NAMES = (*COMPARED, *families.MORE_FAMILIES, *TAILS)
COLLECTIONS = {
    "families": tuple(families.ALL_FAMILIES),
    "variants": VARIANTS,
    "bulk": BULK,
    "tails": TAILS,
}
RESULTS = Path(__file__).resolve().parents[1] / "results"
CHAINS = 4

# n, m and d of the simulated workloads with a conjugate posterior.
_CONJUGATE_SIZES = {
    "medium": (5000, 500, 10),
    "wide": (300, 100, 100),
    "bulk-300": (300, 20_000, 10),
    "bulk-5000": (5000, 20_000, 10),
}
_AMES_FILE = "AmesHousing.csv"
_QUICK_DRAWS = 1000
_QUICK_ROWS = 600
_QUICK_NEW_ROWS = 24
_COUNTIES, _HOMES = 85, 919


class MissingData(Exception):
    """A workload's data file is not on this machine."""


@functools.cache
def load(name: str, quick: bool = False, data_dir: Path | None = None) -> Workload:
    """One of NAMES. Draws from NUTS are kept under RESULTS; `quick` makes a small version."""
    if name in VARIANTS:
        return replace(load("normal", quick, data_dir), variant=name)
    if name in TAILS:
        return replace(load(name.removesuffix("-tails"), quick, data_dir), variant="tails")
    if name == "diabetes":
        workload = _diabetes(quick)
    elif name == "breast":
        workload = _breast_cancer(quick)
    elif name == "radon":
        workload = _radon(quick, data_dir)
    elif name == "ames":
        workload = _ames(quick, data_dir)
    elif name == "medium-logistic":
        workload = _of_family("bernoulli", 5000, quick)
    elif name in families.ALL_FAMILIES:
        workload = _of_family(name, 2000, quick)
    else:
        workload = _conjugate(*_CONJUGATE_SIZES[name], quick)
    return workload.head(_QUICK_NEW_ROWS) if quick else workload


def same_sets_as(name: str) -> str:
    """The plain workload whose sets a variant has to give, or else the name itself."""
    return "normal" if name in VARIANTS and name != "psis" else name


def diabetes_model(quick: bool) -> cb.models.Model:
    """The sparse regression of Fong and Holmes with c = 1, or for a quick run a conjugate one."""
    return cb.models.Linear() if quick else cb.models.SparseLinear()


def _diabetes(quick: bool) -> Workload:
    """Repeat 0 of Fong and Holmes."""
    rows, model = EXPERIMENTS["diabetes"].rows(0, Path()), diabetes_model(quick)
    X, y = rows.X, rows.y
    draws = _draws(model, X, y, None, _QUICK_DRAWS) if quick else _cached_draws(model, X, y, 8000)
    source = "real data; " + ("exact conjugate draws" if quick else "sparse regression by NUTS")
    return Workload(source, draws, X, y, rows.X_new, rows.y_new, _grid(y))


def _breast_cancer(quick: bool) -> Workload:
    """Repeat 0 of Fong and Holmes."""
    rows, model = EXPERIMENTS["breast"].rows(0, Path()), EXPERIMENTS["breast"].model
    draws = _cached_draws(model, rows.X, rows.y, _QUICK_DRAWS if quick else 8000)
    source = "real data; sparse logistic regression by NUTS"
    return Workload(
        source, draws, rows.X, rows.y, rows.X_new, rows.y_new, np.arange(2), "bernoulli"
    )


def _conjugate(n: int, m: int, d: int, quick: bool) -> Workload:
    """Independent normal covariates, which explain about half the variance of y."""
    n = min(n, _QUICK_ROWS) if quick else n
    random = np.random.default_rng([n, d])
    X = random.standard_normal((n + m, d))
    y = X @ random.standard_normal(d) / np.sqrt(d) + random.standard_normal(n + m)
    return _with_conjugate_draws("simulated", X, standardised(y), n, quick)


def _with_conjugate_draws(source: str, X: Host, y: Host, n: int, quick: bool) -> Workload:
    draws = _draws(cb.models.Linear(), X[:n], y[:n], None, _QUICK_DRAWS if quick else 4000)
    source += "; exact conjugate draws"
    return Workload(source, draws, X[:n], y[:n], X[n:], y[n:], _grid(y[:n]))


def _of_family(name: str, n: int, quick: bool) -> Workload:
    n, T = (_QUICK_ROWS, _QUICK_DRAWS) if quick else (n, 4000)
    draws, X, y = families.simulate(name, n, 500, 10, T)
    constants = families.ALL_FAMILIES[name].constants
    if name in LABEL_FAMILIES:
        grid = np.unique(y)
    elif name in families.COUNT_FAMILIES:
        grid = np.arange(min(GRID_POINTS, constants.get("trials", np.inf) + 1))
    else:
        grid = np.linspace(y.min(), y.max(), GRID_POINTS)
    source = "simulated; draws from the normal approximation to the posterior"
    return Workload(source, draws, X[:n], y[:n], X[n:], y[n:], grid, name, constants=constants)


def _find(name: str, data_dir: Path | None) -> Path | None:
    """A data file in the folder, or in one of its own folders."""
    folder, patterns = data_dir or DATA_FOLDER, (name, f"*/{name}")
    return next((path for pattern in patterns for path in folder.glob(pattern)), None)


def _ames(quick: bool, data_dir: Path | None) -> Workload:
    """House prices, with an indicator for every category but the first, however rare it is."""
    if (path := _find(_AMES_FILE, data_dir)) is None:
        raise MissingData(
            f"{_AMES_FILE} (De Cock, 2011) was not found. Give --data-dir its folder."
        )
    homes = pd.read_csv(path).drop(columns=["Order", "PID"]).sample(frac=1, random_state=0)
    price, columns = homes.pop("SalePrice"), pd.get_dummies(homes, drop_first=True, dtype=float)
    X, y = (standardised(part.fillna(part.median()).to_numpy(float)) for part in (columns, price))
    return _with_conjugate_draws("real data", X, y, 2200, quick)


def _radon(quick: bool, data_dir: Path | None) -> Workload:
    """Both floors of every county.

    The level is the paper's α_j = 1.1/(n_j + 1). At α = 0.2 the smallest counties would get the
    whole line, which costs the engine nothing and would flatter it.
    """
    if path := _find("srrs2.dat", data_dir):
        (X, y, groups), source = data.radon(path.parent), "real data"
    else:
        (X, y, groups), source = radon_stand_in(), "simulated stand-in, as srrs2.dat was not found"
    model, sizes = cb.models.VaryingLinear(), np.bincount(groups)
    return Workload(
        f"{source}; varying intercept and slope by NUTS",
        _cached_draws(model, X, y, _QUICK_DRAWS if quick else 8000, groups),
        X,
        y,
        X_new=np.tile([[0.0], [1.0]], (len(sizes), 1)),
        y_new=None,
        grid=np.linspace(-6, 6, GRID_POINTS),
        alpha={county: 1.1 / (size + 1) for county, size in enumerate(sizes.tolist())},
        groups=groups,
        groups_new=np.repeat(np.arange(len(sizes)), 2),
    )


def radon_stand_in() -> tuple[Host, Host, Host]:
    """Floor, log radon and county of simulated homes, in counties as uneven as Minnesota's."""
    random = np.random.default_rng(0)
    shares = random.lognormal(sigma=1.15, size=_COUNTIES)
    sizes = 1 + random.multinomial(_HOMES - _COUNTIES, shares / shares.sum())
    county = np.repeat(np.arange(_COUNTIES), sizes)
    floor = (random.random(_HOMES) < 0.17).astype(np.float64)
    intercept, slope = random.normal([[1.5], [-0.65]], 0.3, (2, _COUNTIES))
    return floor[:, None], random.normal(intercept[county] + slope[county] * floor, 0.72), county


def _grid(y: Host) -> Host:
    return np.linspace(y.min() - 2, y.max() + 2, GRID_POINTS)


def _draws(
    model: cb.models.Model, X: Host, y: Host, groups: Host | None, count: int
) -> dict[str, Host]:
    trace = cb.fit(model, X, y, groups=groups, draws=count // CHAINS, chains=CHAINS).draws
    return {name: np.array(trace[name]) for name in ("coef", "intercept", "scale") if name in trace}


def _cached_draws(
    model: cb.models.Model, X: Host, y: Host, count: int, groups: Host | None = None
) -> dict[str, Host]:
    key = hashlib.sha256(repr((model, count)).encode())
    for values in (X, y) if groups is None else (X, y, groups):
        key.update(values.tobytes())
    path = RESULTS / "draws" / f"{type(model).__name__}-{key.hexdigest()[:12]}.npz"
    return kept_arrays(path, lambda: _draws(model, X, y, groups, count))
