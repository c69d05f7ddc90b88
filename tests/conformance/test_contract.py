"""A model that lacks a part is caught before it runs, and nothing looks behind the contract."""

import subprocess
import sys
from pathlib import Path

import pytest

from pymc_capture.contract import Rows, Specification
from pymc_capture.models.rows import RowSpecification

ROOT = Path(__file__).parents[2]
HALF_ADDED = """
from pymc_capture.models.rows import RowSpecification
from pymc_capture.results.fit import Fit

class Half(RowSpecification): ...

Half(kind="", size=1)

def peek(fit: Fit) -> object:
    assert fit.specification
    return fit.specification.catches
"""


def test_mypy_names_each_missing_part(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "half.py").write_text(HALF_ADDED)
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", tmp_path / "half.py"]
    said = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    for part in ("describe", "count_probability", "prior_centre", "likelihood", "seen"):
        assert f'"{part}"' in said
    assert '"Specification" has no attribute "catches"' in said


def test_python_refuses_it_too():
    assert Specification.__abstractmethods__ < Rows.__abstractmethods__
    with pytest.raises(TypeError, match=r"abstract.*draw"):
        RowSpecification()


def test_the_architecture_page_shows_the_family_that_is_tested():
    example = (ROOT / "tests" / "lindley.py").read_text("utf-8")
    assert example in (ROOT / "docs" / "architecture.md").read_text("utf-8")
