"""Small predictors that between them use every part of the format."""

import datetime as dt
import json
import zipfile

import numpy as np
import pandas as pd
from scipy import stats

import cbengine as cb

N, T = 40, 400
RNG = np.random.default_rng(0)
X = RNG.standard_normal((N, 2))
Y = X @ [1.0, -1.0] + RNG.standard_normal(N)
DRAWS = {"beta": RNG.normal([1, -1], 0.1, (T, 2)), "sigma": RNG.uniform(0.9, 1.1, T)}
NORMAL = cb.glm("normal", coef="beta", scale="sigma")
FRAME = pd.DataFrame(X, columns=["dose", "age"], index=np.arange(N) * 2)
SITES = [("a", 1), dt.date(2024, 1, 1)] * (N // 2)


def location(draws, X):
    return {"loc": draws["beta"] @ np.asarray(X).T, "scale": draws["sigma"][:, None]}


def density(draws, X, y):
    return -np.abs(y - draws["beta"] @ X["x"].T) - np.log(2)


def log_density(draws, X, y):
    return stats.norm.logpdf(y, draws["beta"] @ X.T)


def log_cdf(draws, X, y):
    return stats.norm.logcdf(y, draws["beta"] @ X.T)


def weighted():
    logs = np.random.default_rng(1).normal(0, 0.3, T)
    return cb.Trace(DRAWS, chains=4, log_weights=logs, divergences=2)


def rewrite(source, target, change):
    """Copy an archive with valid checksums, after `change(manifest, members)`."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members.pop("manifest.json"))
    change(manifest, members)
    with zipfile.ZipFile(target, "w") as archive:
        for name, data in {"manifest.json": json.dumps(manifest), **members}.items():
            archive.writestr(name, data)
    return target
