"""How high each count is for its cell, on the scale of the threshold model.

Let p be the chance of a higher count under the `CountModel`. In a cell of depth τ, a count's *grade* is

    log(−log(1 − p) / τ).

Lower is rarer. As p is uniform, the grade is below log α with chance 1 − exp(−α·τ): so the bit "the grade is below
the gene's cut" follows the same model as detection does. Zeros have no grade, and their bit is never set.

A uniform draw is added to each count first. Without it, tied counts would make the chance of a bit a saw-tooth in
depth, the same for genes of like mean, and those genes would form sets in pure noise.
"""

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr

from lamb._blocks.jit.compiler import kernel
from lamb._core.model.hashes import hash_cells, scramble, uniform
from lamb._core.search.levels.count_model import CountModel

#: Grades are kept as whole steps of this width, from this lowest value.
N_GRADES, _WIDTH, _LOWEST = 112, 0.125, -12.0
# log(−log Φ(z)) for |z| up to 8, in sixteenths.
_REACH, _PER_UNIT = 8, 16
_LOG_RATES = np.log(-log_ndtr(np.linspace(-_REACH, _REACH + 1, (2 * _REACH + 1) * _PER_UNIT + 1)))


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
                place = (min(max(z, -_REACH), _REACH) + _REACH) * _PER_UNIT
                node = int(place)
                log_rate = _LOG_RATES[node] + (place - node) * (_LOG_RATES[node + 1] - _LOG_RATES[node])
                out[i] = int(min(max((log_rate - log_tau[j] - _LOWEST) / _WIDTH, 0), N_GRADES - 1))
    return out


@kernel
def _normal_score(dithered: float, mean: float, dispersion: float) -> float:
    """Take the count plus its draw as a gamma variable, whose cube root is nearly normal (Wilson and Hilferty)."""
    variance = (mean + dispersion * mean * mean + 1 / 12) / (3 * (mean + 0.5)) ** 2
    return (np.cbrt(dithered / (mean + 0.5)) - 1 + variance) / np.sqrt(variance)
