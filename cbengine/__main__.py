"""`python -m cbengine`, which is the `cbengine` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
