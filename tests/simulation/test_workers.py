"""Real worker processes. What they run is defined inside each test, so that it is sent whole."""

import os
import time

import joblib
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_capture as pc


def test_a_seed_gives_the_same_bootstrap_on_two_workers():
    fit = pc.CountModel("captures ~ length", pc.load_prinia()).fit()
    one, two = (fit.bootstrap(12, seed=1, n_jobs=jobs).estimates for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert one["N"].is_unique


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_replicate_has_one_thread(jobs):
    def numba_threads(_):
        import numba

        return numba.config.NUMBA_NUM_THREADS

    estimators = {
        "blas": lambda _: max(pool["num_threads"] for pool in threadpool_info()),
        "numba": numba_threads,
        "process": lambda _: os.getpid(),
    }
    with threadpool_limits(2):
        study = pc.run_study(lambda rng: None, estimators, 1, 4, n_jobs=jobs)
    most = study.results.groupby("estimator")["estimate"].max()
    assert most["blas"] == 1
    if jobs == 2:
        assert most["process"] != os.getpid()
        assert most["numba"] <= max(joblib.cpu_count() // 2, 1)


def test_dask_loses_no_replicate_with_its_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=local,
            local_directory=str(tmp_path),
            silence_logs=60,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = sorted(client.run(os.getpid).values())
        doomed, marks = workers[0], tmp_path / "marks"
        marks.mkdir()

        def generate(rng):
            with (marks / str(os.getpid())).open("a") as file:
                file.write(".")
                done = file.tell()
            if os.getpid() == doomed and done == 4:
                os._exit(1)
            time.sleep(0.02)  # Neither worker should finish the study alone.
            return rng.normal()

        fit = pc.TrappingModel(pc.load_rattus()).fit()
        with joblib.parallel_config(backend="dask"):
            boot = fit.bootstrap(6, seed=3)
            study = pc.run_study(generate, {"x": float}, 0, 60, seed=2, checkpoint=tmp_path / "c")
    assert (marks / str(doomed)).read_text() == "...."
    assert (marks / str(workers[1])).exists()
    assert not (marks / str(os.getpid())).exists()
    streams = map(np.random.default_rng, np.random.SeedSequence(2).spawn(60))
    assert study.results["estimate"].tolist() == [rng.normal() for rng in streams]
    pd.testing.assert_frame_equal(boot.estimates, fit.bootstrap(6, seed=3).estimates)
