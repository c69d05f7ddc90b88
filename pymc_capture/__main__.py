"""python -m pymc_capture is the same as the pymc-capture command."""

import sys

from pymc_capture.cli import main

if __name__ == "__main__":
    sys.exit(main())
