import numpy as np
import pytest
from scipy import stats

from lamb._core.stats.multiple_testing import MultipleTest


@pytest.mark.parametrize("correction", ["by", "bh", "bonferroni"])
@pytest.mark.parametrize("seed", range(8))
def test_rejections_match_scipy(correction, seed):
    rng = np.random.default_rng(seed)
    z = np.round(rng.normal(size=300) + 3 * (rng.random(300) < seed / 10), 1)  # With ties.
    p = stats.norm.sf(z)
    adjusted = (
        np.minimum(300 * p, 1) if correction == "bonferroni" else stats.false_discovery_control(p, method=correction)
    )
    test = MultipleTest(correction, 0.05)
    np.testing.assert_allclose(test.adjusted(z), adjusted)
    np.testing.assert_array_equal(test.rejected(z), np.flatnonzero(adjusted <= 0.05))
