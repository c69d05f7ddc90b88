"""Trapping from counts beside a count model, and an evaluation beside one with far fewer events."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.support.timing import Comparison, in_turns, reference_table, with_interval


def rattus() -> Comparison:
    rats, birds = pc.load_rattus(), reference_table("prinia.csv")
    ours, theirs = in_turns(
        lambda: with_interval(pc.TrappingModel(rats)),
        lambda: with_interval(
            pc.CountModel("captures ~ wing", birds, family="binomial", occasions=17)
        ),
        repeats=5,
    )
    return Comparison("Rattus from counts, against prinia, with intervals", ours, theirs, 20)


def evaluation_at_a_thousand_times_the_events() -> Comparison:
    def evaluation(N: int) -> Callable:
        plan = pd.DataFrame({"traps": [N // 2] * 10})
        study = pc.simulate_trapping(N, 0.5 / N, plan, design="recapture", seed=1)
        likelihood = pc.TrappingModel(*study, design="recapture").specification.likelihood
        x = np.log([N / 10, 0.5 / N])
        return lambda: likelihood(x)

    times = in_turns(evaluation(500_000), evaluation(500), repeats=199)
    return Comparison("an evaluation at N = 500,000, against 500", *times, 1.5)


COMPARISONS = [rattus, evaluation_at_a_thousand_times_the_events]
