from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and with no deadline because a first call compiles.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of sample images."""
    return Path(__file__).parents[1] / "src" / "smoothedge" / "sample_data"
