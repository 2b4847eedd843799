"""Drawing from the threshold model."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from lamb._blocks.bits.block import spans

_ENTRIES_AT_ONCE = 1 << 22


def draw(
    alpha: np.ndarray,
    tau: np.ndarray,
    sets: Sequence[slice],
    correlations: Sequence[float],
    activity: np.ndarray,
    rng: np.random.Generator,
) -> sparse.csr_matrix:
    """Detect a gene where Φ(V) ≤ θ, with V = √(1 − ρ) noise − √ρ activity in a set, and noise elsewhere."""
    parts = []
    for rows in spans(len(tau), _ENTRIES_AT_ONCE // len(alpha) + 1):
        uniform = rng.random((rows.stop - rows.start, len(alpha)), np.float32)
        for genes, rho, active in zip(sets, correlations, activity[rows].T, strict=True):
            noise = rng.standard_normal(uniform[:, genes].shape)
            uniform[:, genes] = ndtr(np.sqrt(1 - rho) * noise - np.sqrt(rho) * active[:, None])
        theta = -np.expm1(-np.outer(tau[rows].astype(np.float32), alpha.astype(np.float32)))
        parts.append(sparse.csr_matrix(uniform < theta))
    return sparse.vstack(parts, format="csr", dtype=np.float32)
