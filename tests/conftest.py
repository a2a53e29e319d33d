import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings
from jax.experimental.compilation_cache import compilation_cache

jax.config.update("jax_enable_x64", True)

# Commands that run in this process leave the user's cache, and JAX's settings, alone.
os.environ["JAXNF_CACHE_DIR"] = ""

# Each worker, which inherits this, has a core to itself.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Compiling is most of the suite's time.
jax.config.update("jax_disable_most_optimizations", True)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compile_once(tmp_path_factory):
    """Many tests compile the same programs. All workers of one run share them."""
    if jax.config.jax_compilation_cache_dir is None:
        folder = tmp_path_factory.getbasetemp()
        folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        compilation_cache.reset_cache()


@pytest.fixture(scope="session")
def public_data():
    """The folder of third-party grids and PSS/E traces (docs/validation.md), which is not in this repository."""
    folder = Path(os.environ.get("JAXNF_TEST_DATA", Path(__file__).parents[2] / "shared" / "cases"))
    if not folder.is_dir():
        pytest.skip("third-party grids and traces not found; point JAXNF_TEST_DATA at them")
    return folder
