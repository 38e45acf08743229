"""`cbengine predict --fan`: a picture of the new rows' quantiles."""

from typing import Any

import numpy as np
import pandas as pd

from .._base.atomic import as_path, atomic_write
from .._base.errors import InputError, require
from ..plot import _fan
from . import files, messages
from .cautions import in_place_of_warnings
from .options import Options
from .trained import TablePredictor

_MOST_ROWS = 1000
_FORMATS = (".png", ".svg", ".pdf")


class FanPlot:
    """Keeps a random sample of the rows as their batches pass, and draws it if --fan asks."""

    def __init__(self, options: Options) -> None:
        self._options, self._rng = options, np.random.default_rng(options.seed)
        self._sample: Any = None
        self._keys = np.empty(0)
        if options.fan is not None:
            if as_path(options.fan).suffix.lower() not in _FORMATS:
                raise InputError(f"--fan is {options.fan!r}. End it in .png, .svg or .pdf.")
            require("matplotlib", "plot", "--fan")
            files.rehearse(atomic_write(options.fan))

    def add(self, rows: Any) -> None:
        """Take a batch, as a pandas frame. The rows with the least random keys are kept."""
        if self._options.fan is not None:
            keys = np.append(self._keys, self._rng.random(len(rows)))
            kept = np.argsort(keys)[:_MOST_ROWS]
            self._sample, self._keys = pd.concat([self._sample, rows]).iloc[kept], keys[kept]

    def write(self, model: TablePredictor, source: str) -> None:
        """Draw the rows of the file `source`: against the model's column, if it has just one."""
        path, encoding = self._options.fan, model.encoding
        if path is None or encoding.labels is not None:
            return
        from .figures import draw_fan, picture  # It needs matplotlib.

        # Joining batches that have different categories has left them as text.
        rows = self._sample.astype(dict.fromkeys(encoding.categories, "category"))
        encoded = encoding.encode(rows, source, allow_unseen=True)
        rows, encoded = rows[~encoded.new_group], encoded.take(~encoded.new_group)
        if rows.empty:
            messages.say("warning", f"No row of {source} has quantiles, so {path} is not drawn.")
            return
        x = None
        if len(rows.columns) == 1 and rows.notna().all(axis=None):
            x = rows.iloc[:, 0]
            x = pd.to_datetime(x, unit="D") if encoding.dates else x
        probabilities = self._options.probabilities or _fan.QUANTILES
        with in_place_of_warnings():
            table = model.quantiles(encoded, probabilities)
        image = picture(
            lambda ax: draw_fan(model, table, probabilities, x, None, ax), as_path(path).suffix[1:]
        )
        with atomic_write(path) as temporary:
            temporary.write_bytes(image)
