from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from lamb._adata.input import options
from lamb._core.model.simulation import draw

_BETA_SHAPES = {"low": (1, 2), "medium": (2, 2), "high": (2, 1)}
_GAMMA_SHAPES = {"low": 0.5, "medium": 1, "high": 2}


def simulate(
    *,
    n_cells: int = 200,
    n_genes: int = 2000,
    correlations: Sequence[float] = (0.2, 0.35, 0.5, 0.65, 0.8),
    set_size: int = 200,
    alpha: Literal["low", "medium", "high"] | ArrayLike = "medium",
    tau: Literal["low", "medium", "high"] | ArrayLike = "medium",
    rng: int | np.random.Generator | None = None,
) -> AnnData:
    """Draw binary data with planted sets from the threshold model, as in the study of Mosso et al.

    The three levels of `alpha` and of `tau` make the paper's nine settings. No dense matrix is built.

    Parameters
    ----------
    n_cells, n_genes
        The shape.
    correlations
        The latent correlation within each planted set, from 0 to 1. Empty gives pure noise.
    set_size
        The number of genes in each set. The sets are the first genes, one after another.
    alpha
        The genes' rates: 2·Beta(1, 2), 2·Beta(2, 2) or 2·Beta(2, 1) by level, or a value per gene.
    tau
        The cells' depths: Gamma with rate 2 and shape 0.5, 1 or 2 by level, or a value per cell.
    rng
        A seed or a generator.

    Returns
    -------
    AnnData
        Sparse 0/1 values in ``X``. The truth is in ``var["set"]`` (missing for noise genes),
        ``var["correlation"]``, ``var["alpha"]``, ``obs["tau"]`` and ``obsm["activity"]``.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(correlations=[0.3, 0.6], set_size=50, rng=0)
    >>> adata.var["set"].value_counts().to_dict()
    {'planted_0': 50, 'planted_1': 50}
    """
    for name, value in (("n_cells", n_cells), ("n_genes", n_genes), ("set_size", set_size)):
        options.whole_number(name, value, 1)
    rho = np.asarray(correlations, np.float64)
    if rho.ndim != 1 or not ((rho >= 0) & (rho <= 1)).all():
        raise ValueError(f"`correlations` must be a list of numbers from 0 to 1, not {correlations!r}.")
    if len(rho) * set_size > n_genes:
        raise ValueError(f"{len(rho)} sets of {set_size} do not fit in {n_genes} genes. Lower `set_size`.")
    rng = np.random.default_rng(rng)
    if isinstance(alpha, str):
        alpha = 2 * rng.beta(*_BETA_SHAPES[options.choice("alpha", alpha, list(_BETA_SHAPES))], n_genes)
    if isinstance(tau, str):
        tau = rng.gamma(_GAMMA_SHAPES[options.choice("tau", tau, list(_GAMMA_SHAPES))], 1 / 2, n_cells)
    rates = _non_negative("alpha", alpha, n_genes)
    depths = _non_negative("tau", tau, n_cells)

    activity = rng.standard_normal((n_cells, len(rho)))
    sets = [slice(s * set_size, (s + 1) * set_size) for s in range(len(rho))]
    planted = np.where(np.arange(n_genes) < len(rho) * set_size, np.arange(n_genes) // set_size, -1)
    truth = {
        "set": pd.Categorical.from_codes(planted, pd.Index([f"planted_{s}" for s in range(len(rho))], dtype=object)),
        "correlation": np.append(rho, 0)[planted],
        "alpha": rates,
    }
    return AnnData(
        draw(rates, depths, sets, list(rho), activity, rng),
        obs=pd.DataFrame({"tau": depths}, index=[f"cell_{j}" for j in range(n_cells)]),
        var=pd.DataFrame(truth, index=[f"gene_{k}" for k in range(n_genes)]),
        obsm={"activity": activity},
    )


def _non_negative(name: str, values: ArrayLike, length: int) -> np.ndarray:
    array = np.asarray(values, np.float64)
    if array.shape != (length,) or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError(f"`{name}` must be 'low', 'medium', 'high', or {length:,} finite numbers of at least 0.")
    return array
