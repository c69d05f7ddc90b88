import pytest
from lindley import LINDLEY

from custom_ops.kernels.families import FAMILIES


@pytest.fixture(autouse=True)
def with_a_new_family(monkeypatch):
    """The example of the architecture page goes through the suite beside the package's own."""
    monkeypatch.setitem(FAMILIES, "lindley", LINDLEY)
