"""A bootstrap on two cores beside the same one on one core."""

from functools import partial

import joblib
import pandas as pd

import pymc_capture as pc
from benchmarks.support.timing import Comparison, Skipped, in_turns


def two_cores() -> Comparison:
    if joblib.cpu_count() < 2:
        raise Skipped("it needs two cores")
    birds, answers = pc.load_prinia(), {}

    def run(jobs: int) -> None:
        fit = pc.CountModel("captures ~ length", birds, family="binomial", occasions=19).fit()
        answers[jobs] = fit.bootstrap(2000, seed=1, n_jobs=jobs, progress=False).estimates

    two, one = in_turns(partial(run, 2), partial(run, 1), turns=5)
    pd.testing.assert_frame_equal(answers[1], answers[2], check_exact=True)
    return Comparison("2,000 bootstrap replicates on two cores, against one", two, one, 1 / 1.7)


COMPARISONS = [two_cores]
