"""Where the tests and studies look for public data sets. docs/data.md says how to get each."""

import os
from pathlib import Path

_IN_CHECKOUT = Path(__file__).resolve().parents[1] / "data"
DATA_FOLDER = Path(os.environ.get("CBENGINE_DATA") or _IN_CHECKOUT).expanduser().resolve()
