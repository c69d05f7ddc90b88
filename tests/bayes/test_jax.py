"""The JAX samplers."""

import subprocess
import sys
from pathlib import Path

import pytest

import pymc_capture as pc
from pymc_capture.bayes import sampling


@pytest.mark.compiled
def test_the_ops_and_the_samplers_in_a_process_of_their_own():
    command = [sys.executable, "-m", "pytest", "-q", str(Path(__file__).with_name("in_jax.py"))]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_missing_sampler_names_the_extra(monkeypatch):
    monkeypatch.setattr(sampling, "find_spec", lambda name: None)
    with pytest.raises(pc.DataError, match='extra "jax"'):
        pc.CountModel("captures ~ 1", pc.load_prinia()).sample(nuts_sampler="blackjax")
