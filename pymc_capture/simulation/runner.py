"""Run estimators on many simulated studies."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_capture.errors import DataError, warn
from pymc_capture.simulation.outcomes import outcome_rows
from pymc_capture.simulation.performance import StudyResult
from pymc_capture.simulation.replicates import Row, Seed, replicate

Generate = Callable[[np.random.Generator], Any]
Estimators = Mapping[str, Callable[[Any], Any]]


def run_study(
    generate: Generate,
    estimators: Estimators,
    truth: float | Mapping[str, float],
    replicates: int = 1000,
    *,
    seed: Seed = None,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> StudyResult:
    """Measure the bias, error, coverage and power of estimators on simulated data.

    Parameters
    ----------
    generate : function
        From a NumPy random generator to one study's data, in any form.
    estimators : dict of functions
        Each goes from those data to a Fit, a TestResult, an Interval or a number. One that raises
        has failed in that replicate, which is counted and shown.
    truth : number or dict
        The true N, or the true values by name, such as ``{"N": 200, "age": 0.1}``.
    replicates : int
    seed : int, optional
        A seed gives the same result on any number of workers.
    n_jobs : int, optional
        The number of worker processes; −1 is one for each core. By default it is what
        ``joblib.parallel_config`` says, or else 1.
    checkpoint : path, optional
        An SQLite file of the finished replicates. The same call goes on from there.
    progress : bool, optional
        Show a progress bar. By default only in a terminal.

    Returns
    -------
    StudyResult

    Examples
    --------
    >>> import pymc_capture as pc
    >>> mean = {"mean": lambda sample: sample.mean()}
    >>> study = pc.run_study(lambda rng: rng.normal(100, 10, 4), mean, 100, 400, seed=1)
    >>> round(study.estimates().loc[("mean", "N"), "rmse"])
    5
    """
    if not (isinstance(estimators, Mapping) and estimators):
        raise DataError('estimators must name its functions, as in {"full": fit_full}.')
    if not all(map(callable, [generate, *estimators.values()])):
        raise DataError("generate and each estimator must be functions, not their results.")
    named = {str(name): estimator for name, estimator in estimators.items()}
    true_values = _checked_truth(truth)
    rows = replicate(
        _Trial(generate, named, true_values),
        replicates,
        {"estimators": list(named), "truth": true_values},
        seed=seed,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        progress=progress,
    )
    result = StudyResult(rows, true_values)
    for (name, message), count in result.failures()["count"].items():
        # Some samples have no estimate, which is expected. Any other error may be a mistake.
        if not message.startswith("EstimationError"):
            warn(f"The estimator {name!r} stopped in {count:,} of the replicates with {message}")
    return result


def _checked_truth(truth: Any) -> dict[str, float]:
    """The true values as a dict of finite numbers by name. A bare number is the true N."""
    try:
        pairs = truth.items() if hasattr(truth, "items") else [("N", truth)]
        true_values = {str(name): float(value) for name, value in pairs}
    except (TypeError, ValueError):
        true_values = {}
    if not (true_values and np.isfinite(list(true_values.values())).all()):
        raise DataError(f'truth={truth!r} must be the true N, or a dict such as {{"N": 200}}.')
    return true_values


@dataclass(frozen=True)
class _Trial:
    """One replicate of a study: generate the data, and run every estimator on them."""

    generate: Generate
    estimators: Estimators
    truth: Mapping[str, float]

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        start = time.process_time()
        data = self.generate(rng)
        rows = []
        for name, estimator in self.estimators.items():
            try:
                outcomes = outcome_rows(estimator(data), self.truth)
            except Exception as error:  # One bad replicate must not cost the other thousands.
                outcomes = [{"failure": f"{type(error).__name__}: {error}"}]
            rows += [{"estimator": name, **row} for row in outcomes]
        # Only one row carries the time, so that the column sums to the time of the study.
        rows[0]["seconds"] = time.process_time() - start
        return rows
