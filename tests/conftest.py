import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)

# Commands that run in this process leave the user's cache, and JAX's settings, alone.
os.environ["JAXNF_CACHE_DIR"] = ""

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of third-party grids and PSS/E traces (docs/validation.md), which is not in this repository."""
    folder = Path(os.environ.get("JAXNF_TEST_DATA", Path(__file__).parents[2] / "shared" / "cases"))
    if not folder.is_dir():
        pytest.skip("third-party grids and traces not found; point JAXNF_TEST_DATA at them")
    return folder
