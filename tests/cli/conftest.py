import io
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cbengine as cb
from cbengine._cli import main
from cbengine.models import _fit

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "cli"


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def frame(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), keep_default_na=False, na_values=[""])

    @property
    def ends(self):
        return self.frame[["lower", "upper"]].to_numpy()

    @property
    def error(self):
        """The message of a clean failure: one last line, and nothing on standard output."""
        *others, last = self.err.splitlines()
        assert self.status in (1, 2)
        assert self.out == ""
        assert all(line.startswith(("note: ", "warning: ")) for line in others)
        assert last.startswith("error: ")
        assert "Unexpected" not in last
        return last


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in a folder that holds the example files."""
    for file in EXAMPLES.glob("*.csv"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CBENGINE_DEBUG", raising=False)

    def run(line):
        status = main(shlex.split(line))
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def train():
    return pd.read_csv(EXAMPLES / "train.csv")


@pytest.fixture
def new():
    return pd.read_csv(EXAMPLES / "new.csv")


class Vague:
    """A sampler that knows nothing of the data, which conformal sets must survive."""

    def supports(self, model):
        return True

    def sample(self, posterior, *, draws, chains, warmup, seed):
        shapes = posterior.prior(lambda name, _, size=(), **__: np.ones(size))
        noise = np.random.default_rng(seed).normal
        centre = {"coef": 0, "df": 5}
        return cb.Trace(
            {k: noise(centre.get(k, 1), 0.01, (draws, *np.shape(v))) for k, v in shapes.items()}
        )


@pytest.fixture
def vague(monkeypatch):
    """Fits every model at once, in place of the seconds that NUTS takes to compile."""
    monkeypatch.setattr(_fit, "_choose", lambda *_: Vague())
