"""The pymc-capture command."""

import shlex
import sys
import warnings
from collections.abc import Sequence

from pymc_capture.cli.arguments import with_flags
from pymc_capture.cli.console import show
from pymc_capture.cli.parser import parse
from pymc_capture.errors import CaptureWarning, DataError, EstimationError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, print its result on stdout and its warnings on stderr.

    Return the exit status: 0 for a result, 2 where there is none, and 130 if interrupted.
    """
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    options = parse(arguments)
    if options.command == "estimate":  # These are imported late, so that --help is quick.
        from pymc_capture.cli.estimate import run
    else:
        from pymc_capture.cli.run import run

    def issued_warnings() -> list[str]:
        """The package's warnings so far, without repeats."""
        messages = (str(w.message) for w in caught if issubclass(w.category, CaptureWarning))
        return list(dict.fromkeys(messages))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CaptureWarning)
        try:
            output = run(options, shlex.join(["pymc-capture", *arguments]), issued_warnings)
            problem = None
        except (DataError, EstimationError) as error:
            problem = str(error)
        except KeyboardInterrupt:
            return 130  # the shell's convention for Ctrl-C
    if problem is None:
        show(output)
    for note in issued_warnings():
        print(f"Warning: {with_flags(note, options.flags)}", file=sys.stderr)
    if problem is not None:
        print(f"pymc-capture: {with_flags(problem, options.flags)}", file=sys.stderr)
    return 0 if problem is None else 2
