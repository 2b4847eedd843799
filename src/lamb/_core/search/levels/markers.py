"""Subtypes that have a single marker of their own on a panel, such as Vip or Sst among inhibitory neurons.

Such a gene goes with its class's markers, but given those it has no partner left, so the search makes it a mere
member of the class's set. What tells it from a plain member is that it is on in some of the class's cells and off in
the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import log_ndtr, ndtri

from lamb._blocks.bits.block import Block
from lamb._blocks.run.cells import Cells
from lamb._core.model.counts import as_counts
from lamb._core.model.residuals import Residuals
from lamb._core.search.levels import constants
from lamb._core.search.refined.profiles import profiles
from lamb._core.search.results import FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


class _Sums(NamedTuple):
    """Sums for each candidate marker, with counts x in cells of size s."""

    # Σ s, Σ x and Σ x (x − 1) / s over the cells in which its partner is high.
    sizes: np.ndarray
    counts: np.ndarray
    products: np.ndarray
    # Σ 1 and Σ x over the cells in which it is high itself.
    own_cells: np.ndarray
    own_counts: np.ndarray


def marker_sets(
    residuals: Residuals, cut: np.ndarray, known: Sequence[np.ndarray], test: MultipleTest
) -> list[FoundSet]:
    """Pair each such marker with its best partner, strongest first, unless it is in a pair among the `known` cores.

    The pair's test is corrected for all pairs of genes. The blocks must hold the cells' sizes.
    """
    paired = [gene for core in known if len(core) == 2 for gene in core]
    is_rare = residuals.cells.sum(Block.gene_counts) <= constants.MARKER_MOST_CELLS * residuals.cells.n_cells
    genes = np.setdiff1d(np.flatnonzero(cut & is_rare), paired)
    least_z = -ndtri(constants.MARKER_FDR_FRACTION * test.fdr / len(cut) ** 2)
    rows = profiles(residuals, list(genes[:, None]), lambda found: found.association * (found.z > least_z))
    # Candidates × genes, with zeros where a pair is not significant.
    association = np.array(rows).reshape(len(genes), len(cut))
    association[np.arange(len(genes)), genes] = 0
    partners = association.argmax(axis=1)
    strength = association.max(axis=1)
    if not strength.any():
        return []

    markers = np.flatnonzero((strength > 0) & _is_on_and_off(residuals.cells, genes, partners))
    strongest_first = markers[np.lexsort([genes[markers], -strength[markers].round(6)])]
    # For each pair, the genes that go with its marker.
    companions: dict[tuple[int, ...], np.ndarray] = {}
    for i in strongest_first:
        marks_known_cells = any(genes[i] in others for others in companions.values())
        if not marks_known_cells:
            core = tuple(sorted([genes[i], partners[i]]))
            companions[core] = np.flatnonzero(association[i] >= constants.MARKER_MEMBER_FRACTION * strength[i])

    sets = []
    pairs = profiles(residuals, [np.array(core) for core in companions])
    for pair, others in zip(pairs, companions.values(), strict=True):
        z = pair.z
        members = np.union1d(pair.genes, np.intersect1d(others, test.rejected(z)))
        found = FoundSet.ranked(members, pair.genes, (pair.association, z, test.adjusted(z)), "marker")
        log_chance = log_ndtr(-z[pair.genes].max()) + 2 * np.log(len(cut))
        sets.append(replace(found, evidence=float(-log_chance / np.log(10))))
    return sets


def _is_on_and_off(cells: Cells, genes: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Tell which genes are clearly on in some of their partner's cells, and off in the others."""
    sums = cells.sum_values(partial(_sums, genes, partners))
    dispersion = sums.products * sums.sizes / np.maximum(sums.counts, 1) ** 2 - 1
    has_enough_counts = sums.own_counts >= constants.MARKER_LEAST_COUNTS * sums.own_cells
    return (dispersion > constants.MARKER_DISPERSION) & has_enough_counts


def _sums(genes: np.ndarray, partners: np.ndarray, block: Block, values: sparse.csr_array) -> _Sums:
    counts = as_counts(values).counts[:, genes].toarray().T.astype(np.float64)
    is_high = block.dense(genes)
    partner_is_high = block.dense(partners)
    with_partner = counts * partner_is_high
    return _Sums(
        sizes=partner_is_high @ block["size"],
        counts=with_partner.sum(axis=1),
        products=(with_partner * (with_partner - 1)) @ (1 / block["size"]),
        own_cells=is_high.sum(axis=1, dtype=np.int64),
        own_counts=(counts * is_high).sum(axis=1),
    )
