import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_file():
    """The path of a data file: ours if we simulated it, else from the reference folder."""

    def locate(name):
        ours = Path(__file__).parent / "simulated" / name
        if ours.exists():
            return ours
        folder = os.environ.get("PYMC_CAPTURE_REFERENCE_DATA")
        if not folder:
            pytest.skip("PYMC_CAPTURE_REFERENCE_DATA is not set")
        return Path(folder) / name

    return locate
