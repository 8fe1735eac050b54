import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "epipy",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("epipy")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of public data files. Tests that use it get the marker of the same name."""
    folder = os.environ.get("EPIPY_REFERENCE_DATA")
    if not folder:
        pytest.skip("EPIPY_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "reference_data" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.reference_data)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
