import json
import math
import sqlite3
from contextlib import closing
from itertools import product

import numpy as np
import pandas as pd
import pytest
from oracle import simulate_counts
from scipy import stats

import pymc_capture as pc


def normal(rng):
    return rng.normal(100, 10, 4)


def z_test(sample):
    z = (sample.mean() - 110) / 5
    return pc.TestResult("z", z, stats.norm.cdf(z))


MEAN = {"mean": lambda sample: sample.mean()}


def test_figures_and_their_errors_match_normal_theory():
    R = 4000
    estimators = {
        "shifted": lambda sample: sample.mean() + 3,
        "narrow": lambda sample: pc.Interval(sample.mean() - 5, sample.mean() + 10),
        "test": lambda sample: pc.TestResult(
            "z", 0, math.erfc((110 - sample.mean()) / 50**0.5) / 2
        ),
    }
    study = pc.run_study(normal, estimators, 100, R, seed=1)
    found = {**study.estimates().iloc[0], **study.coverage().iloc[0], **study.rejections().iloc[0]}
    phi = stats.norm.cdf
    shares = {"lower": phi(1), "upper": phi(2), "two_sided": phi(1) - phi(-2)}
    shares["rejected"] = phi(2 + stats.norm.ppf(0.05))
    theory = {name: (p, math.sqrt(p * (1 - p) / R)) for name, p in shares.items()}
    theory |= {"bias": (3, 5 / R**0.5), "sd": (5, 5 / (2 * R) ** 0.5)}
    theory["rmse"] = 34**0.5, math.sqrt((2 * 5**4 + 4 * 9 * 25) / R) / (2 * 34**0.5)
    for name, (value, error) in theory.items():
        assert found[name] == pytest.approx(value, abs=3.5 * error), name
        assert found[f"{name}_mcse"] == pytest.approx(error, rel=0.15), name


def test_coverage_is_that_of_the_intervals_themselves():
    fits = []

    def fit(table):
        fits.append(pc.CountModel("y ~ x", table).fit())
        return fits[-1]

    truth = {"N": 150, "x": 0.4}
    study = pc.run_study(lambda rng: simulate_counts(rng, 150), {"fit": fit}, truth, 20, seed=2)
    kinds = [("N", "profile"), ("N", "lognormal"), ("N", "wald"), ("x", "wald")]
    sides = {"two_sided": "two-sided", "lower": "greater", "upper": "less"}
    for level, (name, method), (column, alternative) in product((0.6, 0.9), kinds, sides.items()):
        limits = [own.interval(level, method, alternative, parameter=name) for own in fits]
        held = np.mean([lower <= truth[name] <= upper for lower, upper in limits])
        assert study.coverage(level).loc[("fit", name, method), column] == pytest.approx(held)


def test_failures_are_counted_shown_and_scored_as_misses():
    def fragile(x):
        if x < 0.3:
            raise pc.EstimationError("too low")
        return pc.Interval(0, 2)

    study = pc.run_study(lambda rng: rng.random(), {"fragile": fragile, "x": float}, 1, 200, seed=3)
    low = study.results.query("estimator == 'x' and estimate < 0.3")["replicate"]
    assert study.failures().iloc[0].tolist() == [len(low), low.min()]
    row = study.coverage().iloc[0]
    assert (row["failed"], row["two_sided"]) == (len(low), 1 - len(low) / 200)
    assert f"fragile failed in {len(low)}: EstimationError: too low" in str(study)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [(lambda s: s.typo, "AttributeError"), (lambda s: math.nan, "NaN"), (str, "must return a Fit")],
)
def test_a_broken_estimator_is_reported(estimator, message):
    with pytest.warns(pc.CaptureWarning, match=f"stopped in 5 .*{message}"):
        study = pc.run_study(normal, {"broken": estimator}, 100, 5)
    assert "broken failed in 5" in str(study)


def test_an_interrupted_study_resumes(tmp_path):
    path, calls = tmp_path / "study.sqlite", []

    def generate(rng):
        calls.append(None)
        if len(calls) == 31:
            raise KeyboardInterrupt
        return normal(rng)

    estimators = MEAN | {"open": lambda sample: pc.Interval(sample.min(), math.inf), "z": z_test}
    with pytest.raises(KeyboardInterrupt):
        pc.run_study(generate, estimators, 100, 50, seed=4, checkpoint=path)
    resumed = pc.run_study(generate, estimators, 100, 50, checkpoint=path)
    assert len(calls) == 31 + 3 + 20  # Three finished replicates are run again, as a check.
    whole = pc.run_study(normal, estimators, 100, 50, seed=4)
    pd.testing.assert_frame_equal(resumed.results, whole.results, check_exact=True)
    with closing(sqlite3.connect(path)) as file:
        texts = [text for (text,) in file.execute("SELECT result FROM replicates")]
    assert len([json.loads(text, parse_constant=pytest.fail) for text in texts]) == 50


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 6},
        {"truth": 101},
        {"estimators": MEAN | {"z": z_test}},
        {"estimators": {"mean": np.median}},
        {"generate": lambda rng: rng.normal(100, 11, 4)},
    ],
)
def test_a_checkpoint_refuses_other_settings(tmp_path, change):
    call = {"generate": normal, "estimators": MEAN, "truth": 100, "replicates": 5, "seed": 5}
    call["checkpoint"] = tmp_path / "study.sqlite"
    first = pc.run_study(**call)
    with pytest.raises(pc.DataError, match="other settings"):
        pc.run_study(**call | change)
    pd.testing.assert_frame_equal(pc.run_study(**call).results, first.results)


def test_another_kind_of_file_is_left_alone(tmp_path):
    text, database = tmp_path / "birds.csv", tmp_path / "birds.db"
    text.write_text("captures\n" + "1\n" * 100)
    with closing(sqlite3.connect(database)) as file:
        file.execute("CREATE TABLE birds (captures)")
    for path in (text, database):
        before = path.read_bytes()
        with pytest.raises(pc.DataError, match="as a checkpoint"):
            pc.run_study(normal, MEAN, 100, 2, checkpoint=path)
        assert path.read_bytes() == before
    with pytest.raises(pc.DataError, match="folder"):
        pc.run_study(normal, MEAN, 100, 2, checkpoint=tmp_path / "no" / "file")


@pytest.mark.parametrize(
    "change",
    [{"replicates": 0}, {"seed": -1}, {"truth": "N"}, {"estimators": [len]}, {"generate": 3}],
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(pc.DataError, match=next(iter(change))):
        pc.run_study(**{"generate": normal, "estimators": MEAN, "truth": 100} | change)


def test_the_progress_bar_counts_replicates(capsys):
    pc.run_study(normal, MEAN, 100, 7, progress=True)
    assert "7/7" in capsys.readouterr().err
