"""The layout that the architecture page describes, and the import paths of earlier releases."""

import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

import custom_ops
import pymc_capture as pc
from pymc_capture.aliases import OLD_MODULES
from pymc_capture.models.registry import KINDS

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "pymc_capture" / "models"
SHAPE = {"data", "likelihood", "model", "checks", "pymc", "command"}
# Every path that the API page of a release printed.
RELEASED_PATHS = (ROOT / "tests" / "release" / "paths.txt").read_text("utf-8").split()


def test_no_folder_holds_more_than_16_modules():
    packages = ("pymc_capture", "custom_ops", "tests", "benchmarks", "validation")
    sizes = Counter(path.parent for name in packages for path in (ROOT / name).rglob("*.py"))
    assert len(sizes) > 40 and {folder: n for folder, n in sizes.items() if n > 16} == {}


def test_each_folder_of_models_is_shared_or_is_a_kind_of_the_same_shape():
    folders = {path.parent.name for path in MODELS.glob("*/__init__.py")}
    assert folders - set(KINDS) == {"missing", "mixtures", "patterns"}
    for kind in KINDS:
        assert SHAPE - {path.stem for path in (MODELS / kind).glob("*.py")} == set(), kind


@pytest.mark.parametrize("path", RELEASED_PATHS)
def test_a_released_import_path_gives_the_public_object(path):
    module, name = path.rsplit(".", 1)
    package = custom_ops if module.startswith("custom_ops") else pc
    assert getattr(import_module(module), name) is getattr(package, name)


def test_the_aliases_hold_only_released_paths():
    aliased = {f"pymc_capture.{old}.{name}" for old, names in OLD_MODULES.items() for name in names}
    assert aliased <= set(RELEASED_PATHS)
    for unknown in ("pymc_capture.data.table", "pymc_capture.dat", "other.data"):
        with pytest.raises(ModuleNotFoundError):
            import_module(unknown)


def test_an_old_path_works_as_a_programs_first_import_and_loads_no_pymc():
    program = (
        "from pymc_capture.models.latent.lists import ListModel; import sys;"
        "print(ListModel.__name__, 'pymc' in sys.modules)"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", program], text=True) == "ListModel False\n"
    )


@pytest.mark.compiled
def test_the_model_of_the_architecture_page_passes_the_conformance_suite(tmp_path):
    """Follow the page in a copy of the project: each titled block goes at the end of its file."""
    for name in ("pymc_capture", "tests"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    blocks = dict(re.findall(r'^```py title="(\S+)"\n(.*?)^```', page, re.DOTALL | re.MULTILINE))
    folder = "pymc_capture/models/capped"
    outside = [name for name in blocks if not name.startswith(folder)]
    assert outside == ["pymc_capture/__init__.pyi", "tests/cases.py"]
    assert len(blocks["pymc_capture/__init__.pyi"].splitlines()) == 1
    (tmp_path / folder).mkdir()
    for name, code in blocks.items():
        with (tmp_path / name).open("a", encoding="utf-8") as file:
            file.write(code)

    def run(*words):
        environment = os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
        command = [sys.executable, *words]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run("tests/release/pin.py")
    chosen = "capped or registered or same_shape"
    said = run("-m", "pytest", "-v", "tests/conformance", "tests/test_structure.py", "-k", chosen)
    passed = re.findall(r"::(\w+)\[\S*capped\] PASSED", said)
    assert len(passed) >= 19 and {
        "test_both_routes_agree",
        "test_the_command_gives_the_same_json",
    } <= set(passed)
