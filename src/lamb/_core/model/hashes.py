"""Numbers that behave as random draws, and depend on the counts alone: not on order, names, storage or threads."""

import numpy as np
from scipy import sparse

from lamb._blocks.jit.compiler import kernel

#: A count is shifted into the upper half of a word, so that it cannot be confused with a gene's small label.
_COUNT_SHIFT = np.uint64(32)


@kernel
def scramble(word: np.uint64) -> np.uint64:
    """Mix 64 bits, as the SplitMix64 generator does."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def uniform(word: np.uint64) -> float:
    """Turn a hash into a number in [0, 1)."""
    return float(word >> np.uint64(11)) * 2.0**-53


# Hashes wrap around on purpose. Without compilation, numpy would warn of that.
@np.errstate(over="ignore")
def hash_cells(counts: sparse.csr_array, gene_labels: np.ndarray) -> np.ndarray:
    """Hash each cell's counts. Genes are told apart by `gene_labels`, which are uint64, and not by position."""
    return _hash_rows(counts.indptr, counts.indices, counts.data, gene_labels)


@np.errstate(over="ignore")
def hash_genes(counts: sparse.csr_array, cell_hashes: np.ndarray) -> np.ndarray:
    """Hash each gene's counts. The hashes from several groups of cells add up to the hash from all of them."""
    return _hash_columns(counts.indptr, counts.indices, counts.data, cell_hashes, counts.shape[1])


@kernel
def _hash_rows(starts: np.ndarray, genes: np.ndarray, counts: np.ndarray, gene_labels: np.ndarray) -> np.ndarray:
    out = np.zeros(len(starts) - 1, np.uint64)
    for j in range(len(out)):
        # Unsigned positions and a local sum let the compiler use vectors.
        total = np.uint64(0)
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            total += scramble(gene_labels[np.uint64(genes[i])] + (np.uint64(counts[i]) << _COUNT_SHIFT))
        out[j] = total
    return out


@kernel
def _hash_columns(
    starts: np.ndarray, genes: np.ndarray, counts: np.ndarray, cell_hashes: np.ndarray, n_genes: int
) -> np.ndarray:
    out = np.zeros(n_genes, np.uint64)
    for j in range(len(cell_hashes)):
        cell_hash = cell_hashes[j]
        for i in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            out[np.uint64(genes[i])] += scramble(cell_hash + (np.uint64(counts[i]) << _COUNT_SHIFT))
    return out
