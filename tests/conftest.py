import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("montecarlo")

_UNSET = "PYMC_CAPTURE_REFERENCE_DATA is not set"


@pytest.fixture(scope="session")
def reference_file():
    """The path of a data file: ours if we simulated it, else from the reference folder."""

    def locate(name):
        ours = Path(__file__).parent / "simulated" / name
        if ours.exists():
            return ours
        folder = os.environ.get("PYMC_CAPTURE_REFERENCE_DATA")
        if not folder:
            pytest.skip(_UNSET)
        return Path(folder) / name

    return locate


def pytest_collection_finish():
    """Compiling makes many objects, and each collection would walk all the imported modules."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_terminal_summary(terminalreporter):
    skipped = [r for r in terminalreporter.stats.get("skipped", ()) if _UNSET in str(r.longrepr)]
    if skipped:
        terminalreporter.write_line(
            f"{len(skipped)} tests were skipped because {_UNSET}: their data may not be "
            "redistributed (see CONTRIBUTING.md)."
        )
