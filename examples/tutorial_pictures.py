"""Run the examples of docs/tutorial.md, which draw its pictures and print its output.

Run it with `python examples/tutorial_pictures.py`, with the extras that the tutorial needs.
"""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"

tutorial = (DOCS / "tutorial.md").read_text("utf-8")
with contextlib.chdir(DOCS / "images"):
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", tutorial, re.MULTILINE | re.DOTALL)))
