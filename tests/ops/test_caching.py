"""Numba's cache, in new processes that import a small package of kernels."""

import os
import subprocess
import sys
from pathlib import Path

import custom_ops

HEAD = "from custom_ops.kernels import kernel\n"
RUN = "from study.outer import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def write(folder, value):
    (folder / "study").mkdir(exist_ok=True)
    (folder / "study/inner.py").write_text(f"{HEAD}@kernel\ndef inner():\n    return {value}\n")
    if not (outer := folder / "study/outer.py").exists():
        outer.write_text(
            f"{HEAD}from .inner import inner\n@kernel\ndef outer():\n    return inner()\n"
        )


def run(folder, **variables):
    """The result, and whether it came from the cache."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"PYTHONPATH": str(Path(custom_ops.__file__).parent.parent), **variables}
    command = [sys.executable, "-B", "-c", RUN]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_a_change_in_another_file_refreshes_the_cache(tmp_path):
    write(tmp_path, 1)
    assert (run(tmp_path), run(tmp_path)) == (["1", "0"], ["1", "1"])
    write(tmp_path, 2)
    assert run(tmp_path) == ["2", "0"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    """A file in place of each folder stops even a user who may write anywhere."""
    write(tmp_path, 1)
    (blocked := tmp_path / "study/__pycache__").touch()
    assert run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ["1", "0"]
