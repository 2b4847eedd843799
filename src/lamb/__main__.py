"""`python -m lamb` is the command `lamb`."""

import sys

from lamb._cli import main

if __name__ == "__main__":
    sys.exit(main())
