import dask
import pytest


@pytest.fixture
def in_this_thread():
    """Small graphs run fastest without threads."""
    with dask.config.set(scheduler="synchronous"):
        yield
