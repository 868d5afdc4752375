import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

pytest_plugins = ["tests.servers"]


@pytest.fixture(scope="session")
def real_data():
    """The public data sets, which are not ours to ship."""
    default = Path(__file__).parents[2] / "shared" / "data" / "real"
    folder = Path(os.environ.get("FIELDWATCH_REAL_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no real data sets in {folder}; set FIELDWATCH_REAL_DATA")
    return folder
