"""Subtypes that have a single marker of their own on a panel, such as Vip or Sst among inhibitory neurons.

Such a gene goes with its class's markers, but given those it has no partner left, so the search makes it a mere
member of the class's set. What tells it from a plain member is that it is on in some of the class's cells and off in
the others.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from lamb._blocks.bits.block import Block
from lamb._core.model.counts import as_counts
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined.profiles import profiles
from lamb._core.search.results import FoundSet
from lamb._core.stats.multiple_testing import MultipleTest

#: The pairs' tests spend this part of `fdr`, which keeps a false pair as rare as a false set of the search.
_PART_OF_FDR = 0.2
#: A subtype's marker is high in this share of the cells at most.
_SUBTYPE = 0.1
#: Above this dispersion, a gamma distribution of rates has its mode at zero: the gene is off in many cells.
_ON_AND_OFF = 1.0
#: With fewer counts in its high cells, one gene is too noisy to mark them.
_LOUD_COUNTS = 5
#: Genes join the pair if their association with the marker reaches this part of the partner's.
_REACH = 0.6


class _Sums(NamedTuple):
    """For each marker: Σ s, Σ x and Σ x (x − 1) / s in its partner's high cells; Σ 1 and Σ x in its own."""

    sizes: np.ndarray
    counts: np.ndarray
    products: np.ndarray
    own_cells: np.ndarray
    own_counts: np.ndarray


def marker_sets(
    residuals: Residuals, cut: np.ndarray, known: Sequence[np.ndarray], test: MultipleTest
) -> list[FoundSet]:
    """Pair each such marker with its best partner, strongest first, unless it is in a pair among the `known` cores.

    The pair's test is corrected for all pairs of genes. The blocks must hold the cells' sizes.
    """
    paired = [gene for core in known if len(core) == 2 for gene in core]
    rare = residuals.cells.sum(Block.gene_counts) <= _SUBTYPE * residuals.cells.n_cells
    genes = np.setdiff1d(np.flatnonzero(cut & rare), paired)
    least_z = -ndtri(_PART_OF_FDR * test.fdr / len(cut) ** 2)
    rows = profiles(residuals, list(genes[:, None]), lambda found: found.association * (found.z > least_z))
    association = np.array(rows).reshape(len(genes), len(cut))
    association[np.arange(len(genes)), genes] = 0
    partners, strength = association.argmax(axis=1), association.max(axis=1)
    if not strength.any():
        return []

    sums = residuals.cells.sum_values(partial(_sums, genes, partners))
    dispersion = sums.products * sums.sizes / np.maximum(sums.counts, 1) ** 2 - 1
    is_marker = (strength > 0) & (dispersion > _ON_AND_OFF) & (sums.own_counts >= _LOUD_COUNTS * sums.own_cells)
    near: dict[tuple[int, int], np.ndarray] = {}
    for i in np.flatnonzero(is_marker)[np.lexsort([genes[is_marker], -strength[is_marker].round(6)])]:
        if not any(genes[i] in others for others in near.values()):  # Otherwise it marks a stronger marker's cells.
            near[min(genes[i], partners[i]), max(genes[i], partners[i])] = np.flatnonzero(
                association[i] >= _REACH * strength[i]
            )
    sets = []
    for pair, others in zip(profiles(residuals, [np.array(core) for core in near]), near.values(), strict=True):
        z = pair.z
        members = np.union1d(pair.genes, np.intersect1d(others, test.rejected(z)))
        sets.append(FoundSet.ranked(members, pair.genes, (pair.association, z, test.adjusted(z)), "marker"))
    return sets


def _sums(markers: np.ndarray, partners: np.ndarray, block: Block, values: sparse.csr_array) -> _Sums:
    counts, size = as_counts(values).counts[:, markers].toarray().T.astype(np.float64), block["size"]
    own, shared = block.dense(markers), block.dense(partners)
    inside = counts * shared
    products = (inside * (inside - 1)) @ (1 / size)
    return _Sums(
        shared @ size, inside.sum(axis=1), products, own.sum(axis=1, dtype=np.int64), (counts * own).sum(axis=1)
    )
