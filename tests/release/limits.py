"""Try each documented limit, just below and just above, under a cap on memory and on time.

Below a limit there must be an answer. Above it there must be a DataError. Name cases to try
only those.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_capture as pc

GIGABYTES, SECONDS = 16, 600


def _read(text):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.csv")).write_text(text)
        del text
        return pc.read(path)


def _counts(rows, mean=1.0):
    return pd.DataFrame({"y": 1 + np.random.default_rng(0).poisson(mean, rows)})


def _patterns(rows, columns, p):
    caught = np.random.default_rng(0).random((rows, columns)) < p
    return pd.DataFrame(caught[caught.any(axis=1)] * 1).add_prefix("y")


def file_size(over):
    _read("id,note\n" + f"1,{'x' * 997}\n" * (499_999 + over))


def rows(over):
    str(pc.CountModel("y ~ 1", _read("y\n" + "1\n1\n1\n2\n" * 2_500_000 + "1\n" * over)).fit())


def columns(over):
    width = 5_000 + over
    _read(",".join(f"c{k}" for k in range(width)) + "\n" + (",".join("1" * width) + "\n") * 20)


def cells(over):
    _read(",".join(f"c{k}" for k in range(50)) + "\n" + ("1," * 49 + "2\n") * (1_000_000 + over))


def occasions_of_a_log(over):
    occasion = np.arange(1, 5_001 + over)
    log = pd.DataFrame({"id": np.random.default_rng(0).integers(3_000, size=len(occasion))})
    str(pc.HistoryModel("~ 1", pc.to_histories(log.assign(occasion=occasion))).fit())


def levels(over):
    table = _counts(20_000)
    table["g"] = [f"g{k % (1_000 + over)}" for k in range(len(table))]
    str(pc.CountModel("y ~ g", table).fit())


def design_columns(over):
    table = _counts(25_000, 2)
    table["g"] = [f"g{k % 1_000}" for k in range(len(table))]
    table["h"] = [f"h{k // 1_000 % (5 + over)}" for k in range(len(table))]
    pc.CountModel("y ~ 0 + g:h", table)


def design_cells(over):
    table = _counts(500_000 + over)
    table["g"] = [f"g{k % 1_000}" for k in range(len(table))]
    pc.CountModel("y ~ 0 + g", table).fit()


def captures(over):
    table = _counts(300)
    table.loc[0, "y"] = 100_000 + over
    for options in ({}, {"heterogeneity": "normal"}, {"family": "negative_binomial"}):
        try:
            fit = pc.CountModel("y ~ 1", table, **options).fit()
        except pc.EstimationError:
            continue
        str(fit), fit.fitted_frequencies()


def catch(over):
    model = pc.RemovalModel([10_000_000 + over, 5_000_000, 2_400_000])
    for method in ("full", "carle-strub", "leslie"):
        str(model.fit(method))


def sample(over):
    for method in ("full", "chapman"):
        str(pc.petersen(10_000_000_000 + over, 50_000, 40_000, method))


def passes_at_sites(over):
    table = pd.DataFrame({"site": 1, "pass": np.arange(100 + over) + 1})
    str(pc.SiteModel(table.assign(caught=500 // table["pass"]), passes="caught").fit())


def occasions_of_totals(over):
    count = 1_000 + over
    table = pd.DataFrame({"caught": 5, "recaptured": np.arange(count) // 500})
    fit = pc.RecaptureModel(table).fit()
    str(fit), fit.summary()


def lists(over):
    table = _patterns(2_000, 16 + over, 0.1)
    str(pc.ListModel(f"~ ({' + '.join(table)})**2", table, lists=list(table)).fit())


def cells_of_lists(over):
    table = _patterns(5_000, 12, 0.1)
    names = list(table)
    table["x"] = np.arange(len(table)) % (976 + over)
    str(pc.ListModel(f"~ {' + '.join(names)} + y0:x", table, lists=names).fit())


def terms_of_lists(over):
    table = _patterns(50_000, 16, 0.3)
    terms = [":".join(term) for k in (1, 2, 3, 4) for term in combinations(table, k)]
    formula = f"~ ({' + '.join(table)})**3 + {' + '.join(terms[696 : 781 + over])}"
    pc.ListModel(formula, table, lists=list(table)).fit()


def lists_of_estimate(over):
    table = _patterns(2_000, 12 + over, 0.1)
    str(pc.estimate(table, lists=list(table)))


def classes(over):
    try:
        str(pc.CountModel("y ~ latent", _counts(500, 3), classes=10 + over).fit())
    except pc.EstimationError:
        assert not over


def cells_of_scoring(over):
    table = _patterns(500, 19 + over, 0.1)
    pc.HistoryModel("~ marked", table, histories=list(table)).fit(algorithm="scoring")


def occasions_with_terms_of_the_past(over):
    table = _patterns(300, 14 + over, 0.15)
    terms = {"runs": lambda past: sum(a != b for a, b in pairwise(past))}
    pc.HistoryModel("~ runs", table, histories=list(table), history_terms=terms).fit().residuals()


def ways_to_fill_gaps(over):
    # Each row that lacks x has a record and a z of its own, and matches 5,000 complete rows.
    complete = _counts(5_000 + over).assign(x=np.linspace(0, 1, 5_000 + over), z=0.0)
    gaps = pd.DataFrame({"y": np.arange(1, 1_001), "x": np.nan})
    pc.CountModel(
        "y ~ x", pd.concat([complete, gaps]), missing="one-step", family="geometric"
    ).fit()


def _spatial(rows, columns, more_detectors=0):
    captures, traps = pc.load_simulated_voles()
    x, y = 200 / rows * np.indices((rows, columns)).reshape(2, -1) - 55
    more = pd.DataFrame(
        {
            "detector": range(more_detectors),
            "x": np.arange(more_detectors) % 40 * 3.0,
            "y": np.arange(more_detectors) // 40 * 3.0,
        }
    )
    traps = pd.concat([traps.assign(effort=1), more.assign(effort=0.001)], ignore_index=True)
    str(pc.SpatialModel(captures, traps, habitat=pd.DataFrame({"x": x, "y": y})).fit())


def cells_of_a_habitat(over):
    _spatial(1_000, 1_000 + over)


def cells_by_detectors(over):
    _spatial(400, 500, 951 + over)


def groups_in_a_plot(over):
    import matplotlib

    matplotlib.use("agg")
    table = pd.DataFrame(
        {"site": np.repeat(range(100 + over), 2), "caught": [50, 9] * (100 + over)}
    )
    pc.plot_forest(pc.fit_each(table, "site", pc.RemovalModel))


CASES = {
    name: case
    for name, case in list(globals().items())
    if getattr(case, "__module__", None) == __name__ and not name.startswith("_")
}


def _run_capped(name, over):
    resource.setrlimit(resource.RLIMIT_DATA, (GIGABYTES << 30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS,) * 2)
    warnings.simplefilter("ignore")
    try:
        CASES[name](over)
        outcome = "answered"
    except pc.DataError as error:
        outcome = "refused" if over else f"refused ({error})"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{outcome} in {time.process_time():.0f} s and {peak:.1f} GB")
    return outcome != ("refused" if over else "answered")


def _main(names):
    failures = 0
    for name in names or CASES:
        for over in "01":
            environment = os.environ | {"LIMIT_IS_PASSED": over}
            run = subprocess.run(
                [sys.executable, __file__, name], env=environment, capture_output=True, text=True
            )
            said = (run.stdout or run.stderr or "out of time").splitlines()[-1]
            side = "above" if over == "1" else "below"
            print(f"{name}, {side}: {said}{' FAILED' if run.returncode else ''}", flush=True)
            failures += run.returncode != 0
    return failures


if __name__ == "__main__":
    if passed := os.environ.get("LIMIT_IS_PASSED"):
        sys.exit(_run_capped(sys.argv[1], int(passed)))
    sys.exit(_main(sys.argv[1:]))
