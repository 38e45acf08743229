"""Draw docs/images/sets.png: a model that underrates its noise, and the sets that correct it.

Run it with `python examples/readme_picture.py [PATH]`. It needs the `plot` extra.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cbengine as cb

rng = np.random.default_rng(0)


def sample(rows):
    x = np.sort(rng.uniform(-1, 1, rows))
    return x, np.sin(3 * x) + 0.6 * x + 0.4 * rng.standard_normal(rows)


def features(x):
    return np.polynomial.legendre.legvander(x, 5)[:, 1:]


(x, y), (x_new, y_new) = sample(1500), sample(1000)

# The prior insists on a noise scale near 0.15, and the truth is 0.4.
model = cb.models.Linear(coef_scale=10, noise_shape=15000, noise_scale=15000 * 0.15**2)
predictor = cb.fit(model, features(x), y, draws=1000)
check = cb.check_model(predictor, features(x_new), y_new, alpha=0.1)

figure, ax = plt.subplots(figsize=(7.2, 3.1), layout="constrained")
cb.plot.sets(check.conformal_sets, x_new, bayes=check.bayes_sets, y=y_new, ax=ax)
conformal, bayes, *_ = ax.get_legend_handles_labels()[0]
ax.legend(
    [conformal, bayes],
    [
        f"90% conformal sets hold {check.conformal.coverage:.0%} of new points",
        f"90% Bayesian band holds {check.bayes.coverage:.0%} of new points",
    ],
    loc="upper left",
    frameon=False,
)
ax.set(xticks=[], yticks=[])
ax.spines[["top", "right"]].set_visible(False)

default = Path(__file__).resolve().parents[1] / "docs" / "images" / "sets.png"
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else default, dpi=140)
