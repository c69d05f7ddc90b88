"""What every registered model must do, with every family and wrapper."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from backends import check_derivatives
from cases import CASES, N, fitted, pinned_values, pymc_cases
from montecarlo import ERRORS, assert_follows, assert_mean
from pytest import approx

import pymc_capture as pc
from custom_ops.kernels.threads import blocks_of
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.cli import main
from pymc_capture.contract import Spatial
from pymc_capture.inference import likelihood
from pymc_capture.models.base import Model
from pymc_capture.models.registry import commands
from pymc_capture.simulation.generators import theta_for

every_case = pytest.mark.parametrize("name", CASES)
with_rows = pytest.mark.parametrize("name", [name for name in CASES if CASES[name].has_rows])
RELEASED = pd.read_csv(Path(__file__).parent / "released.csv", index_col="case")


def test_every_model_is_registered_and_has_a_case_and_a_command():
    public = [getattr(pc, name) for name in pc.__all__]
    models = {own for own in public if isinstance(own, type) and issubclass(own, Model)}
    assert models == {case.model for case in CASES.values()}
    assert models == {getattr(pc, command.model) for command in commands().values()}


@every_case
def test_the_fit_finds_the_truth(name):
    fit, truth = fitted(name), {"N": N} | CASES[name].params
    if name == "cox":
        truth["Intercept"] += np.log(10)  # Its intercept is of the whole study.
    for parameter, value in truth.items():
        assert fit.ratio_test(parameter, value).statistic < ERRORS**2, parameter


@every_case
def test_derivatives_match_differences(name):
    maximum = fitted(name).estimate.required_maximum
    check_derivatives(maximum.surface.objective, maximum.point.x + 0.05)


@with_rows
def test_blocks_of_rows_add_up_to_the_whole(name, monkeypatch):
    whole, x = (
        fitted(name).specification.likelihood,
        fitted(name).estimate.required_maximum.point.x + 0.05,
    )
    expected, blocked = (whole.full(x), whole.conditional(x[1:])), copy.copy(whole)
    monkeypatch.setattr(likelihood, "blocks_of", lambda rows: blocks_of(rows, rows // 3))
    for ours, theirs in zip((blocked.full(x), blocked.conditional(x[1:])), expected, strict=True):
        assert ours.value == approx(theirs.value, rel=1e-12)
        assert ours.gradient == approx(theirs.gradient, rel=1e-9, abs=1e-9)
        assert ours.hessian == approx(theirs.hessian, abs=1e-10 * np.abs(theirs.hessian).max())


@every_case
def test_the_interval_ends_where_a_refit_has_fallen_to_the_cutoff(name):
    fit = fitted(name)
    falls = [2 * (fit.loglik - fit.model.fit(N=limit).loglik) for limit in fit.interval()]
    assert falls == approx([3.84146 * fit.estimate.ratio_scale("N")] * 2, abs=1e-3)


@every_case
def test_the_graph_is_the_direct_likelihood(name):
    fit, x = fitted(name), pt.dvector()
    graph = fit.specification.graph(fit.estimate.least_size + pt.expm1(x[0]), x[1:])
    point = fit.estimate.required_maximum.surface.objective(
        fit.estimate.required_maximum.point.x + 0.05
    )
    value, gradient = interpreted([x], [graph, pytensor.grad(graph, x)])(point.x)
    assert [value, *gradient] == approx([point.value, *point.gradient], rel=1e-9)


@pytest.mark.parametrize("name", pymc_cases())
def test_both_routes_agree(name):
    direct = fitted(name)
    through = pc.fit_mle(direct.model.to_pymc(), start={"N": 5 * N})
    for answer in (lambda f: (f.N, f.loglik, f.aic), pc.Fit.interval):
        assert answer(through) == approx(answer(direct), rel=1e-6)
    assert through.params.to_dict() == approx(direct.params.to_dict(), rel=1e-5)


@with_rows
def test_probabilities_sum_to_one(name):
    fit = fitted(name)
    probability = fit.specification.count_probability(fit.estimate.theta)
    rows = np.arange(len(fit.specification.captures))
    last = int(CASES[name].arguments.get("occasions", 300))
    np.testing.assert_allclose(sum(probability(rows, k) for k in range(1, last + 1)), 1, rtol=1e-9)


@with_rows
def test_draws_match_the_probabilities(name):
    """Of new studies, read again by the model, and of the predictive draws."""
    fit, rng = fitted(name, "conditional"), np.random.default_rng(0)
    own, theta = fit.specification, fit.estimate.theta
    expected = fit.fitted_frequencies()["expected"].to_numpy()
    again = own.rebuild(*own.sampler(fit.estimate, "parametric")(rng)).specification
    assert (again.size, again.kind) == (own.size, own.kind)

    sizes = own.rows.weights * own.contributions(fit.estimate)[own.rows.kind]
    rows = rng.choice(len(sizes), 20_000, p=sizes / sizes.sum())
    large = own.rebuild(own.draw(theta, rows, rng)).specification
    cells = large.captures.astype(int).clip(1, len(expected))
    recorded = np.bincount(cells, large.likelihood.weights, len(expected) + 1)
    recorded[0] = 20_000 - recorded.sum()
    assert_follows(recorded, np.r_[fit.N - expected.sum(), expected] / fit.N)

    data = own.observations()
    drawn = np.array([data.replicate(fit.N, theta, rng) for _ in range(30)], int)
    cells = drawn.clip(1, len(expected)).ravel() - 1
    assert_follows(np.bincount(cells, None, len(expected)), expected / expected.sum())


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name].has_rows])
def test_the_score_of_a_new_study_has_no_bias(name):
    """Without rows there is no table of probabilities. A score's mean is 0 all the same."""
    fit, rng = fitted(name), np.random.default_rng(0)
    size, theta, scores = N, theta_for(fit.specification, CASES[name].params), []
    for _ in range(200):
        new = fit.specification.rebuild(*fit.specification.simulate(size, theta, rng)).specification
        scores.append(new.likelihood(np.r_[np.log1p(size - new.seen), theta]).gradient[1:])
    for own in np.transpose(scores):
        assert_mean(own, 0)


@every_case
def test_the_pointwise_likelihood_adds_up(name):
    has_rows = CASES[name].has_rows
    fit = fitted(name, "conditional" if has_rows else "full")
    data = fit.specification.observations()
    total = data.log_likelihood(fit.N, fit.estimate.theta).sum()
    missing = CASES[name].late.get("missing")
    # A row's likelihood includes its being complete.
    if callable(missing):
        total -= np.log(missing({"y": data.values})).sum()
    elif "completeness" in CASES[name].late:
        chances = fit.specification.likelihood.probabilities.complete[:, 0]
        total -= np.log(chances[np.minimum(data.values, len(chances)).astype(int) - 1]).sum()
    elif missing == "~ y":
        intercept, slope = fit.step_one["estimate"]
        total += np.logaddexp(0, -intercept - slope * data.values).sum()
    assert total == approx(fit.loglik) and len(data.labels) == len(data.values)


@with_rows
@pytest.mark.parametrize("method", ["full", "conditional"])
def test_the_parts_add_up(name, method):
    fit = fitted(name, method)
    weights, detection = fit.specification.rows.weights, fit.detection_probability()
    groups = fit.abundance("group" if "group" in fit.specification.rows.table.frame else "x")
    assert groups["N"].sum() == approx(fit.N) and groups["seen"].sum() == fit.n
    assert (np.diff(groups[["seen", "lower", "N", "upper"]]) >= 0).all()
    each = fit.influence()["contribution"]  # The one-step likelihood has the incomplete rows too.
    assert each @ (weights if len(each) == len(weights) else np.ones(fit.n)) == approx(fit.N)
    assert (np.diff(detection[["lower", "probability", "upper"]]) > 0).all()
    if method == "conditional" and not {"missing", "covariate_formula"} & set(CASES[name].late):
        assert weights @ (1 / detection["probability"]) == approx(fit.N)


@every_case
@pytest.mark.filterwarnings("ignore:The .*parametric bootstrap")
def test_the_bootstrap_runs_and_a_seed_gives_what_it_gave_in_a_release(name):
    found = pinned_values(name)
    assert len(set(found)) == 4 and np.abs(np.log(found / np.float64(N))).max() < 0.5
    assert name in RELEASED.index, "Pin the new case with: python tests/release/pin.py"
    assert found == approx(RELEASED.loc[name].tolist(), rel=1e-6)


@every_case
def test_the_report_leads_with_the_answer_and_survives_a_worker(name):
    fit = fitted(name)
    lines = str(fit).splitlines()
    limits = "{:,.1f} to {:,.1f}".format(*fit.interval())
    if isinstance(fit.specification, Spatial):  # There the answer is a density.
        assert float(lines[0].split()[-1]) == approx(fit.to_dict()["density"], rel=0.005)
        assert f"{fit.N:,.1f} ({limits})" in lines[3]
    else:
        assert lines[0].split() == ["Population", "size", "N", f"{fit.N:,.1f}"]
        assert limits in lines[1]
    assert f"{fit.N:,.1f}" in fit._repr_html_() and fit.description.assumptions
    assert repr(fit.model).startswith(f"<{CASES[name].model.__name__}: ")
    assert f"{fit.n:,} seen" in repr(fit.model)
    assert not CASES[name].has_rows or CASES[name].formula in repr(fit.model)
    assert str(pickle.loads(pickle.dumps(fit))) == str(fit)


@pytest.mark.parametrize(
    "name", [n for n in CASES if "history_terms" not in CASES[n].arguments and n != "known-chance"]
)
def test_the_command_gives_the_same_json(name, tmp_path, capsys):
    """No flag can hold a function."""
    case, fit = CASES[name], fitted(name)
    command = next(key for key, entry in commands().items() if entry.model == case.model.__name__)
    words, files = [], iter(commands()[command].files)
    for table in case.tables():
        if isinstance(table, pd.DataFrame):
            file = next(files)
            table.to_csv(path := tmp_path / f"{file}.csv", index=False)
            words += [f"--{file}"] * (f"--{file}" in commands()[command].flags) + [str(path)]
        elif table is not None:
            words.append(str(table))
    arguments = case.arguments | case.late
    if case.formula_argument:
        arguments = arguments | {case.formula_argument: case.formula}
    else:
        words += [case.formula] * case.has_rows
    for argument, value in arguments.items():
        if isinstance(value, pd.DataFrame):
            value.to_csv(value := str(tmp_path / f"{argument}.csv"), index=False)
        if value is not None:
            values = [] if value is True else np.atleast_1d(value).astype(str).tolist()
            is_flag = argument not in commands()[command].flags
            words += [f"--{argument.replace('_', '-')}"] * is_flag + values
    assert main([command, *words, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [found[key] for key in ("N", "lower", "upper")] == approx([fit.N, *fit.interval()])
    assert found["params"] == approx(fit.params.to_dict())


@every_case
def test_the_checks_pass_a_right_model_and_the_result_is_plain(name):
    fit = fitted(name)
    checks = fit.checks()
    assert checks.loc["boundary", "status"] == "pass" and not (checks["pvalue"] <= 1e-3).any()
    assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["N"] == fit.N
