"""How high each count is for its cell, on the scale of the threshold model.

Let p be the chance of a higher count under the `CountModel`. In a cell of depth τ, a count's *grade* is

    log(−log(1 − p) / τ).

Lower is rarer. As p is uniform, the grade is below log α with chance 1 − exp(−α·τ): so being *high*, with a grade
below the gene's cut, follows the same model as detection does. Zeros have no grade, and are never high.

A uniform draw is added to each count first. Without it, tied counts would make the chance of being high a saw-tooth
in depth, the same for genes of similar mean, and those genes would form sets in pure noise.
"""

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from lamb._blocks.jit.compiler import kernel
from lamb._core.model.hashes import hash_cells, scramble, uniform
from lamb._core.search.levels.count_model import CountModel

# Grades are kept as whole steps, so that one fits in a byte. They run from −12 to 2.
N_GRADES = 112
_GRADE_STEP = 0.125
_LOWEST_GRADE = -12.0
# A table of log(−log Φ(z)). It goes one unit beyond the largest z, so that every z has a node after it.
_LARGEST_Z = 8
_NODES_PER_UNIT = 16
_LOG_RATES = np.log(-log_ndtr(np.linspace(-_LARGEST_Z, _LARGEST_Z + 1, (2 * _LARGEST_Z + 1) * _NODES_PER_UNIT + 1)))


@np.errstate(over="ignore")  # For the hashes, when kernels are not compiled.
def grade(
    counts: sparse.csr_array,
    model: CountModel,
    gene_hashes: np.ndarray,
    wanted: np.ndarray,
    batch: np.ndarray,
    size: np.ndarray,
    tau: np.ndarray,
) -> np.ndarray:
    """Grade each stored count of the `wanted` genes. The other genes' counts get 0."""
    cell_hashes = hash_cells(counts, gene_hashes)
    entries = counts.indptr, counts.indices, counts.data
    return _grade(*entries, wanted, model.mean, model.dispersion, gene_hashes, cell_hashes, batch, size, np.log(tau))


@kernel
def _grade(
    starts: np.ndarray,
    genes: np.ndarray,
    counts: np.ndarray,
    wanted: np.ndarray,
    mean: np.ndarray,
    dispersion: np.ndarray,
    gene_hashes: np.ndarray,
    cell_hashes: np.ndarray,
    batch: np.ndarray,
    size: np.ndarray,
    log_tau: np.ndarray,
) -> np.ndarray:
    out = np.zeros(len(counts), np.uint8)
    for j in range(len(size)):
        for i in range(starts[j], starts[j + 1]):
            k = genes[i]
            if wanted[k]:
                dithered = counts[i] + uniform(scramble(cell_hashes[j] ^ gene_hashes[k]))
                z = _normal_score(dithered, size[j] * mean[batch[j], k], dispersion[k])
                position = (min(max(z, -_LARGEST_Z), _LARGEST_Z) + _LARGEST_Z) * _NODES_PER_UNIT
                node = int(position)
                log_rate = _LOG_RATES[node] + (position - node) * (_LOG_RATES[node + 1] - _LOG_RATES[node])
                steps = (log_rate - log_tau[j] - _LOWEST_GRADE) / _GRADE_STEP
                out[i] = int(min(max(steps, 0), N_GRADES - 1))
    return out


@kernel
def _normal_score(dithered: float, mean: float, dispersion: float) -> float:
    """Take the count plus its draw as a gamma variable, whose cube root is nearly normal (Wilson and Hilferty)."""
    # The draw adds 1/2 to the mean, and 1/12 to the variance.
    variance = (mean + dispersion * mean * mean + 1 / 12) / (3 * (mean + 0.5)) ** 2
    return (np.cbrt(dithered / (mean + 0.5)) - 1 + variance) / np.sqrt(variance)
