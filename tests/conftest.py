import os
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

# Without cached bytecode, each interpreter that a test starts spends seconds compiling SciPy.
if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
    sys.pycache_prefix = str(Path(__file__).parents[1] / ".pytest_cache/bytecode")
    sys.dont_write_bytecode = False
    os.environ["PYTHONPYCACHEPREFIX"] = sys.pycache_prefix
# The workers of pytest-xdist already fill the cores, so further threads would only wait busily.
for name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS":
    os.environ.setdefault(name, "1")
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    """Give `global_random_seed` the seed 0, or those that SKBAYESTREE_TEST_SEEDS names, as 0-19."""
    if "global_random_seed" in metafunc.fixturenames:
        first, _, last = os.environ.get("SKBAYESTREE_TEST_SEEDS", "0").partition("-")
        seeds = range(int(first), int(last or first) + 1)
        metafunc.parametrize("global_random_seed", seeds, indirect=True, ids="any_seed_{}".format)


@pytest.fixture
def global_random_seed(request):
    """A test that takes this seed must pass with any."""
    return request.param


@pytest.fixture
def rng(request):
    """Follow `global_random_seed` in a test that takes it, and be fixed in any other."""
    if "global_random_seed" in request.fixturenames:
        return np.random.default_rng(request.getfixturevalue("global_random_seed"))
    return np.random.default_rng(0)
