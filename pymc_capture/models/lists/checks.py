"""The check for a link between two lists that the model leaves out."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError, quoted
from pymc_capture.formulas.parsing import in_formula
from pymc_capture.inference.scores import Absorbed
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.remedies import Remedy
from pymc_capture.results.checks.captures import LEAST_EXPECTED


def dependence(tests: PatternTests, names: Sequence[str]) -> Finding:
    """Test each pair of lists for more or less overlap than expected, and report the worst."""
    cells = tests.cells
    tails = {}  # one-sided p-values, by the pair and by whether the test is for too much overlap
    overlap = 0.0  # the largest expected overlap among the pairs tested
    for pair in combinations(range(len(names)), 2):
        both = tests.patterns[:, pair].prod(axis=1, dtype=float)[None]
        try:
            tails[pair, False], tails[pair, True] = cells.tails(
                both, np.ones((1, len(cells.weights))), 1
            )
        except Absorbed:  # The model already fits this pair's overlap.
            continue
        overlap = max(overlap, both[0] @ cells.expected)
    if not tails:
        raise EstimationError("The model leaves no pair of lists that these data could test.")
    (pair, positive), pvalue = min(tails.items(), key=lambda item: item[1])
    first, second = (names[j] for j in pair)
    amount, direction = ("more", "low") if positive else ("less", "high")
    term = ":".join(map(in_formula, (first, second)))
    return Finding(
        min(pvalue * len(tails), 1.0),  # Bonferroni's correction
        f"The lists {quoted([first])} and {quoted([second])} overlap {amount} than the model "
        f"expects. N is probably too {direction}.",
        enough=overlap >= LEAST_EXPECTED,
        advice=[Remedy(term=term)],
    )
