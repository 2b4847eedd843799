import numpy as np
import pytest


@pytest.fixture
def tissue(searched):
    """The first set is used on the left, the others anywhere."""
    rng = np.random.default_rng(0)
    searched.obsm["spatial"] = rng.random((400, 2))
    usage = rng.gamma(0.5, size=(400, 3)).astype(np.float32)
    usage[:, 0] += 2 * (searched.obsm["spatial"][:, 0] < 0.4)
    searched.obsm["lamb_usage"] = usage
    return searched
