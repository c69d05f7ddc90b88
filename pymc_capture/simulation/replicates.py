"""Seeded replicates of any task, on any of joblib's back ends."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

from custom_ops.kernels.threads import one_blas_thread, thread_limit
from pymc_capture.errors import CaptureWarning, DataError
from pymc_capture.simulation.checkpoint import Checkpoint

Seed = int | np.random.Generator | None
Row = dict[str, Any]
Task = Callable[[np.random.Generator], list[Row]]

_RECHECKED = 3  # how many stored replicates are run again before a checkpoint is trusted


def replicate(
    task: Task,
    replicates: int,
    settings: Mapping[str, Any],
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> list[Row]:
    """Run a task many times, and return all its rows in order, each with its ``replicate``.

    ``settings`` describe the study, so that a checkpoint of another study can be refused.

    A replicate's random stream depends on the seed and its number alone. So the result is the same
    on any number of workers, after an interruption, and as the start of a longer study.
    """
    if not isinstance(replicates, Integral) or replicates < 1:
        raise DataError(f"replicates={replicates!r} must be a whole number above 0.")
    with closing(Checkpoint(checkpoint)) as store:
        # Without a seed, an interrupted study goes on with the one that it stored.
        entropy = _entropy(store.settings.get("seed") if seed is None else seed)
        store.require({"seed": entropy, **settings})
        # A changed task cannot be told from the settings, so some replicates are run again.
        for number in sorted(store.results)[:_RECHECKED]:
            if not _same_results(_run_replicate(task, entropy, number)[1], store.results[number]):
                raise store.refusal(f"replicate {number} now gives another result")
        waiting = [number for number in range(replicates) if number not in store.results]
        hide_bar = None if progress is None else not progress  # None: show it only in a terminal
        with tqdm(total=replicates, initial=replicates - len(waiting), disable=hide_bar) as bar:
            workers = Parallel(n_jobs, return_as="generator_unordered")
            if waiting:
                calls = (delayed(_run_replicate)(task, entropy, number) for number in waiting)
                for number, rows in workers(calls):
                    store.add(number, rows)
                    bar.update()
        return [{"replicate": i, **row} for i in range(replicates) for row in store.results[i]]


def stream(entropy: int, number: int) -> np.random.Generator:
    """The random generator of one replicate, which is independent of every other's."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))


def _entropy(seed: Seed) -> int:
    """Turn any kind of seed into a whole number that a checkpoint can store."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    if not isinstance(seed, Integral) or seed < 0:
        raise DataError(f"seed={seed!r} must be a whole number, 0 or more, or a Generator.")
    return int(seed)


def _run_replicate(task: Task, entropy: int, number: int) -> tuple[int, list[Row]]:
    """Run one replicate without the package's warnings. Returns its number and its rows."""
    # One thread leaves the other cores to the other workers.
    with one_blas_thread, thread_limit(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", CaptureWarning)
        rows = task(stream(entropy, number))
    return number, [{name: _for_json(value) for name, value in row.items()} for row in rows]


def _for_json(value: Any) -> Any:
    """Write infinity and NaN, which JSON lacks, as text that ``float`` can read back."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _same_results(new: list[Row], old: list[Row]) -> bool:
    """Whether two results are equal, apart from their timing and another machine's rounding."""

    def same(a: Any, b: Any) -> bool:
        if isinstance(a, float) and isinstance(b, float):
            return math.isclose(a, b, rel_tol=1e-4, abs_tol=1e-4)
        return bool(a == b)

    return len(new) == len(old) and all(
        same(a.get(name), b.get(name))
        for a, b in zip(new, old, strict=True)
        for name in {*a, *b} - {"seconds"}
    )
