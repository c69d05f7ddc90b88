"""The plausible range and Chao's bound, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pymc_capture as pc
from pymc_capture.estimation.allowance import ALLOWANCES, plausible_range
from pymc_capture.estimation.data.reading import read_table
from pymc_capture.results.distribution import SCORES, Distribution

PATTERNS = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "y": [1, 1, 2], "freq": [50, 30, 20]})
TABLES = {
    kind: read_table(PATTERNS, {kind: columns}, "freq")
    for kind, columns in {"lists": ["a", "b"], "histories": ["a", "b"], "counts": "y"}.items()
}
NORMAL = Distribution(100, 6 + 0.3 * SCORES)


def test_for_lists_the_allowance_adds_its_variance():
    wanted = 100 + np.expm1(6 + 0.5 * stats.norm.ppf([0.05, 0.95]))
    np.testing.assert_allclose(plausible_range(TABLES["lists"], NORMAL, 0.9, 0.4), wanted, 1e-6)


@pytest.mark.parametrize("centre", [3.0, 7.0])
def test_for_counts_the_range_reaches_up_from_the_estimate_or_chaos_bound(centre):
    chao, z = np.log1p(80**2 / 40), stats.norm.ppf(0.975)
    exact = Distribution(100, centre + 1e-9 * SCORES)
    wanted = 100 + np.expm1([min(centre, chao) - z / 4, max(centre, chao) + z])
    np.testing.assert_allclose(plausible_range(TABLES["counts"], exact, 0.95, 1.0), wanted)


@given(
    st.integers(0, 10**6), st.floats(0.01, 0.999), st.floats(0, 3), st.sampled_from(list(TABLES))
)
def test_the_range_always_contains_the_interval(seed, level, allowance, kind):
    rng = np.random.default_rng(seed)
    sizes = 100 + rng.choice([0, 3, 40, 1e4, np.inf], 30, p=rng.dirichlet(np.ones(5)))
    distribution = Distribution.of_draws(100, sizes)
    lower, upper = distribution.interval(level)
    least, most = plausible_range(TABLES[kind], distribution, level, allowance)
    assert 100 <= least <= lower <= upper <= most


@given(st.integers(0, 10**6), st.sampled_from([0.5, 0.95, 0.99]), st.sampled_from(list(TABLES)))
def test_a_larger_allowance_widens_the_range(seed, level, kind):
    """Rival models make a distribution with several humps, which a blur alone can narrow."""
    rng = np.random.default_rng(seed)
    centres, spreads = rng.uniform(2, 9, (3, 1)), rng.uniform(0.02, 0.6, (3, 1))
    weights = rng.dirichlet(np.full(3, 0.4))
    distribution = Distribution.of_mixture(100, weights, lambda x: (x - centres) / spreads)
    allowances = np.r_[0, np.sort(rng.uniform(0, 2, 12))]
    ranges = [plausible_range(TABLES[kind], distribution, level, a) for a in allowances]
    lower, upper = np.transpose(ranges)
    assert (np.diff(upper) > 0).all() and (np.diff(lower)[lower[:-1] > 100] < 0).all()


def test_each_kind_has_its_default():
    for kind, table in TABLES.items():
        result = pc.estimate(PATTERNS, **{kind: table.labels}, weights="freq")
        assert result.to_dict()["allowance"] == result.default_allowance == ALLOWANCES[kind]
        assert result.plausible_range() == result.plausible_range(allowance=ALLOWANCES[kind])
        assert result.plausible_range(allowance=0) == result.interval()


@pytest.mark.parametrize("allowance", [-1, np.nan, "wide", 11])
def test_a_bad_allowance_is_refused(allowance):
    with pytest.raises(pc.DataError, match="allowance="):
        plausible_range(TABLES["lists"], NORMAL, 0.95, allowance)


@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
@pytest.mark.parametrize("occasions", [None, 5])
@pytest.mark.parametrize("twice", [0, 12])
def test_chaos_bound_of_counts_is_that_of_pc_chao(occasions, twice):
    counts = pd.DataFrame({"y": np.repeat([1, 2, 3], [40, twice, 6])})
    table = read_table(counts, {"counts": "y"}, occasions=occasions)
    wanted = pc.chao("y ~ 1", counts, occasions=occasions).N
    assert table.seen + table.chao_unseen == pytest.approx(wanted)


def test_chaos_bound_of_two_lists_is_petersens_estimate():
    assert 100 + TABLES["lists"].chao_unseen == pytest.approx(70 * 50 / 20)


def test_chaos_bound_leaves_out_those_lost_on_capture():
    dead = pd.DataFrame({"a": [1], "b": [0], "freq": [25], "died": [1]})
    with_dead = pd.concat([PATTERNS.assign(died=0).drop(columns="y"), dead], ignore_index=True)
    table = read_table(with_dead, {"histories": ["a", "b"]}, "freq", losses="died")
    assert table.chao_unseen == TABLES["histories"].chao_unseen
