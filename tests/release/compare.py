"""Show each output of the conformance cases that differs from an earlier commit's, in any digit.

python tests/release/compare.py COMMIT [CASE ...]
"""

import difflib
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent.resolve()
ROOT = HERE.parents[1]


def outputs_of(source, chosen):
    """The outputs of the checkout in the folder ``source``, for its own conformance cases."""
    # The last digit of a sum can depend on what Numba has cached, so both sides start without.
    with tempfile.TemporaryDirectory() as cache:
        paths = f"{source}{os.pathsep}{source}/tests"
        environment = os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, HERE / "outputs.py", *chosen]
        return json.loads(subprocess.check_output(command, env=environment))


def report(before, now):
    """Print the differences, and return how many outputs have any."""
    changed = [name for name in before if before[name] != now.get(name)]
    for name in changed:
        lines = difflib.unified_diff(before[name].split("\n"), now.get(name, "").split("\n"), n=0)
        print(name, *(line[:300] for line in list(lines)[2:10]), sep="\n  ")
    print(f"{len(changed)} of {len(before):,} outputs differ.")
    return len(changed)


if __name__ == "__main__":
    commit, *chosen = sys.argv[1:]
    with tempfile.TemporaryDirectory() as old, ThreadPoolExecutor() as threads:
        archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        runs = [threads.submit(outputs_of, tree, chosen) for tree in (old, ROOT)]
        sys.exit(report(*(run.result() for run in runs)) > 0)
