"""Large fits are shared among threads, which changes no bit of their results."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
from pytest import approx
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_capture as pc
from benchmarks.support.studies import WIDE, counts_table, histories_table
from custom_ops.kernels import threads
from custom_ops.kernels.unseen import unseen_part, unseen_part_in_threads
from pymc_capture.formulas.whitening import whiten

COLUMNS = [f"y{j}" for j in range(5)]
LARGE = {
    "counts": partial(pc.CountModel, WIDE, counts_table(70_000)),
    "lists": partial(
        pc.ListModel, "~ y0 * y1 + y2 + y3 + y4 + y4:a", histories_table(35_000), lists=COLUMNS
    ),
}


def answer(name="counts"):
    fit = LARGE[name]().fit()
    return [fit.N, fit.se, fit.loglik, *fit.interval(), *fit.params]


@cache
def on_one_thread(name="counts"):
    with threads.thread_limit(1), threadpool_limits(1):
        return answer(name)


@pytest.mark.parametrize("name", LARGE)
def test_any_number_of_threads_gives_the_same_bits(name):
    with threads.thread_limit(3), threadpool_limits(2):
        assert answer(name) == on_one_thread(name)


@pytest.mark.parametrize("unseen", [0.0, 3e5, 1e9])
def test_the_unseen_part_in_blocks_is_that_of_one_pass(unseen):
    rng = np.random.default_rng(0)
    data = unseen, -rng.exponential(size=450_000), rng.integers(3, size=450_000).astype(float)
    with threads.thread_limit(1):
        alone = unseen_part_in_threads(*data)
    with threads.thread_limit(3):
        shared = unseen_part_in_threads(*data)
    # The slope and the curvature are differences of terms of the sizes n / N and n / N².
    sizes = [0, 450_000 / (unseen + 450_000), 450_000 / (unseen + 450_000) ** 2, 0, 0, 0]
    for ours, same, plain, size in zip(shared, alone, unseen_part(*data), sizes, strict=True):
        np.testing.assert_array_equal(ours, same)
        np.testing.assert_allclose(ours, plain, rtol=1e-9, atol=1e-12 * size)


@pytest.mark.parametrize("centre", [0, 2000])
def test_a_large_design_is_whitened_however_near_to_collinear(centre):
    year = centre + np.random.default_rng(0).normal(size=40_000)
    whitened, _ = whiten(np.array([year**0, year, year**2]), np.ones(40_000), "abc")
    assert whitened @ whitened.T / 40_000 == approx(np.eye(3), abs=1e-7)


def test_several_threads_can_fit_at_once_and_leave_blas_as_it_was():
    # A limit that a living thread holds would overrule ours, so one that has ended sets it.
    with ThreadPoolExecutor(1) as pool:
        limit = pool.submit(threadpool_limits, 2).result()
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        answers = list(pool.map(answer, ["counts"] * 3))
        after = threadpool_info()
        with limit:  # The fits have let go of the setting, so this restores it.
            pass
    assert answers == [on_one_thread()] * 3 and after == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_process_forked_in_the_middle_of_a_fit_can_fit():
    with threads.thread_limit(2):
        expected = answer()
        with threads.one_blas_thread._lock, multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply_async(answer).get(timeout=60) == expected


def threads_used(_=None):
    return len(set(threads.in_threads(lambda _: threading.get_ident(), range(4))))


def test_a_replicate_keeps_to_one_thread():
    with threads.thread_limit(2):
        study = pc.run_study(lambda rng: None, {"threads": threads_used}, 1, 2, seed=1)
        assert threads_used() == 2 and (study.results["estimate"] == 1).all()


def test_an_error_in_a_thread_reaches_the_caller():
    with threads.thread_limit(2), pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number: 1 / number, [1, 0])
