"""Simulate the repair jobs of docs/command-line.md. Run it to write the files beside it again."""

from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = {"east": (0.0, 90.0), "north": (150.0, 60.0), "south": (-80.0, 180.0)}  # shift, noise


def jobs(rng: np.random.Generator, first: int, count: int) -> pd.DataFrame:
    """Costs that are linear in area and age, with heavy-tailed noise whose size is regional."""
    region = rng.choice(list(REGIONS), count)
    shift, noise = np.array([REGIONS[name] for name in region]).T
    area, age = rng.uniform(30, 220, count).round(1), rng.integers(0, 70, count)
    cost = 900 + 11 * area + 6 * age + shift + noise * rng.standard_t(4, count)
    return pd.DataFrame(
        {
            "job": [f"J{number:04}" for number in range(first, first + count)],
            "region": region,
            "area": area,
            "age": age,
            "cost": cost.round(2),
        }
    )


def draws(rng: np.random.Generator, train: pd.DataFrame, count: int) -> pd.DataFrame:
    """Exact posterior draws of cost ~ area + age under a flat prior, named as Stan names them."""
    X, y = np.column_stack([np.ones(len(train)), train["area"], train["age"]]), train["cost"]
    estimate, (residual,), *_ = np.linalg.lstsq(X, y)
    sigma = np.sqrt(residual / rng.chisquare(len(X) - 3, count))
    root = np.linalg.cholesky(np.linalg.inv(X.T @ X))
    beta = estimate + sigma[:, None] * (rng.standard_normal((count, 3)) @ root.T)
    names = ["alpha", "beta[1]", "beta[2]", "sigma"]
    return pd.DataFrame(np.column_stack([beta, sigma]).round(3), columns=names)


def write(folder: Path) -> None:
    rng = np.random.default_rng(1)
    train = jobs(rng, 1, 400)
    tables = {
        "train.csv": train,
        "new.csv": jobs(rng, 401, 5).drop(columns="cost"),
        "draws.csv": draws(rng, train, 1000),
    }
    for name, table in tables.items():
        table.to_csv(folder / name, index=False, lineterminator="\n")


if __name__ == "__main__":
    write(Path(__file__).parent)
