import numpy as np
import pytest
from scipy import sparse, stats

import lamb


def test_the_toy_table_has_the_papers_correlations():
    correlation = lamb.datasets.market_basket().to_df().corr()
    assert correlation.loc["item_1", "item_2"] == pytest.approx(2 / 3)
    assert correlation.loc["item_3", "item_4"] == pytest.approx(2 / 3)


def test_simulated_rates_and_pairs_follow_the_model():
    n, alpha = 40_000, np.array([0.3, 1.0, 0.5, 2.0])
    adata = lamb.datasets.simulate(
        n_cells=n, n_genes=4, correlations=[0.6], set_size=2, alpha=alpha, tau=np.ones(n), rng=0
    )
    assert sparse.issparse(adata.X)
    theta, together = 1 - np.exp(-alpha), (adata.X.T @ adata.X).toarray() / n
    np.testing.assert_allclose(together.diagonal(), theta, atol=0.01)
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(stats.norm.ppf(theta[:2]))
    np.testing.assert_allclose([together[0, 1], together[2, 3]], [both, theta[2] * theta[3]], atol=0.01)
    assert list(adata.var["correlation"]) == [0.6, 0.6, 0, 0]


def test_the_seed_decides():
    first, second, other = (lamb.datasets.simulate(rng=rng).X for rng in (0, 0, 1))
    assert (first != second).nnz == 0 < (first != other).nnz


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"n_genes": 100}, "set_size"),
        ({"correlations": [2]}, "0 to 1"),
        ({"alpha": "huge"}, "'high'"),
        ({"tau": [1]}, "200"),
    ],
)
def test_bad_options(options, match):
    with pytest.raises(ValueError, match=match):
        lamb.datasets.simulate(**options)
