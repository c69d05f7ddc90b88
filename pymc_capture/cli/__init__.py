"""The pymc-capture command."""

import sys
import warnings
from collections.abc import Sequence

from pymc_capture.cli.arguments import parser
from pymc_capture.errors import CaptureWarning, DataError, EstimationError


def main(arguments: Sequence[str] | None = None) -> int:
    """Print results on stdout and warnings on stderr. Exit with 2 where there is no result."""
    options = parser().parse_args(arguments)
    from pymc_capture.cli.run import run  # Only now, so that --help is instant.

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaptureWarning)
        try:
            output = run(options, lambda: list(dict.fromkeys(str(w.message) for w in caught)))
        except (DataError, EstimationError) as error:
            print(f"pymc-capture: {error}", file=sys.stderr)
            return 2
    print(output, flush=True)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"Warning: {message}", file=sys.stderr)
    return 0
