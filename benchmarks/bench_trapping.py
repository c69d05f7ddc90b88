"""Trapping from counts beside a count model, and an evaluation beside one with far fewer events."""

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.timing import Comparison, reference_table, seconds, with_interval


def rattus() -> Comparison:
    rats, birds = pc.load_rattus(), reference_table("prinia.csv")
    ours = seconds(lambda: with_interval(pc.TrappingModel(rats)))
    theirs = seconds(
        lambda: with_interval(
            pc.CountModel("captures ~ wing", birds, family="binomial", occasions=17)
        )
    )
    return Comparison("Rattus from counts, against prinia, with intervals", ours, theirs, 20)


def evaluation_at_a_thousand_times_the_events() -> Comparison:
    def cost(N: int) -> float:
        plan = pd.DataFrame({"traps": [N // 2] * 10})
        study = pc.simulate_trapping(N, 0.5 / N, plan, design="recapture", seed=1)
        likelihood = pc.TrappingModel(*study, design="recapture")._likelihood
        x = np.log([N / 10, 0.5 / N])
        return seconds(lambda: likelihood(x), repeats=999)

    return Comparison("an evaluation at N = 500,000, against 500", cost(500_000), cost(500), 1.5)


COMPARISONS = [rattus, evaluation_at_a_thousand_times_the_events]
