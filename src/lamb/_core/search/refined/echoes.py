"""Echoes: cores whose activity is a curved function of a known set's.

A set's genes follow its activity along different curves: rare genes rise late, and common ones saturate. Projecting out
the set's signal removes only a straight line, so genes with like curves stay associated, and would return as a set.

The curves are spanned by polynomials in how many of the set's genes a cell has, and in its depth. The commonest genes
vary where that count is nearly zero, and the rarest where it is nearly full, so the square roots of the count and of
the misses are added. The count is noisy, which would hide some of what it explains. So the set's genes are split in two
halves, whose noise is independent, and one half's curves are the instruments for the other's.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block
from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Residuals, Signals, whitening
from lamb._core.search.refined import constants
from lamb._core.search.refined.known import Activity, Known
from lamb._core.search.refined.profiles import Profile, marginal, profiles


def beyond_curves(residuals: Residuals, pairs: Sequence[tuple[Activity, Activity]]) -> list[float]:
    """For each core and known set, find the fraction of the core's variance that no curve of the set explains."""
    if not pairs:
        return []
    cells = residuals.cells
    halves = []
    for activity, known in pairs:
        # Genes are in order of their rate, so the halves are alike.
        genes = np.setdiff1d(np.flatnonzero(known.reach), activity.core)
        halves.append(set_matrix([genes[::2], genes[1::2]], cells.n_genes))
    signals = residuals.marginal_signals(set_matrix([activity.core for activity, _ in pairs], cells.n_genes))
    sums = cells.sum(partial(_sums, halves, signals, residuals.n_nuisance))
    to_design = whitening(sums.design, sums.design.diagonal())
    fractions = []
    for (activity, _), gram, with_design in zip(pairs, sums.grams, sums.with_design, strict=True):
        overlap = to_design.T @ with_design
        explained = _explained(gram - overlap.T @ overlap, cells.n_cells) / len(activity.core) ** 2
        fractions.append(1 - explained / activity.variance)
    return fractions


class _Sums(NamedTuple):
    """Products of the design, which has the depth terms, covariates and batches, and of each pair's terms."""

    design: np.ndarray
    with_design: np.ndarray
    grams: np.ndarray


def _sums(halves: list[sparse.csr_array], signals: Signals, n_nuisance: int, block: Block) -> _Sums:
    in_batch = block["batch"][:, None] == np.arange(1, signals.nodes.n_batches)
    design = np.hstack([block["basis"][:, :n_nuisance], in_batch], dtype=np.float64)
    depth = (block["tau"] / (1 + block["tau"]) - 0.5) ** np.arange(2)[:, None]
    # For each half, its curves, without and with the depth. The last row is the core's signal.
    n_curves = constants.CURVE_DEGREE + 2
    terms = np.empty((2 * n_curves * 2 + 1, block.n_cells))
    curves = terms[:-1].reshape(2, n_curves, 2, block.n_cells)
    with_design, grams = [], []
    for genes, signal in zip(halves, signals(block).T, strict=True):
        counts = block.set_sums(genes)[:, None]
        misses = np.diff(genes.indptr)[:, None, None] - counts
        for position, curve in enumerate([np.sqrt(misses), np.sqrt(counts), counts]):
            np.multiply(curve, depth, out=curves[:, position])
        for position in range(3, n_curves):
            np.multiply(curves[:, position - 1], counts, out=curves[:, position])
        terms[-1] = signal
        with_design.append(design.T @ terms.T)
        grams.append(terms @ terms.T)
    return _Sums(design.T @ design, np.array(with_design), np.array(grams))


def _explained(gram: np.ndarray, n_cells: int) -> float:
    """Sum what each pair of the halves' canonical variates explains of the core's signal, the last row of `gram`."""
    width = len(gram) // 2
    first, second = slice(width), slice(width, 2 * width)
    to_first = whitening(gram[first, first], gram.diagonal()[first])
    to_second = whitening(gram[second, second], gram.diagonal()[second])
    left, correlations, right = np.linalg.svd(to_first.T @ gram[first, second] @ to_second, full_matrices=False)
    products = (gram[-1, first] @ to_first @ left) * (gram[-1, second] @ to_second @ right.T)
    is_real = correlations > constants.CURVE_Z / np.sqrt(n_cells)
    return float((products[is_real] / correlations[is_real]).sum())


def join_two_echoes(residuals: Residuals, pairs: Sequence[tuple[Profile, Activity]], known: Known) -> np.ndarray:
    """Tell whether each core is some genes of its parent and some of another set, which do not go together.

    An axis can be the difference of two sets' echoes. Projecting it out leaves their sum, as one core, of which the
    curves of one set explain too little. So the two parts are compared without any projection.
    """
    of_parent = [parent.follows[core.genes] for core, parent in pairs]
    divided = [i for i, (core, _) in enumerate(pairs) if _is_divided(core.genes, of_parent[i], known)]
    tested = profiles(residuals, [pairs[i][0].genes[of_parent[i]] for i in divided])
    are_joined = np.zeros(len(pairs), bool)
    for i, part in zip(divided, marginal(tested, residuals), strict=True):
        core, _ = pairs[i]
        between = part.association[core.genes[~of_parent[i]]].mean()
        are_joined[i] = between < constants.JOINING_ASSOCIATION * core.cohesion
    return are_joined


def _is_divided(genes: np.ndarray, of_parent: np.ndarray, known: Known) -> bool:
    """Tell whether some of the genes follow the parent, and exactly the others follow one other set."""
    if of_parent.all() or not of_parent.any():
        return False
    return any(np.array_equal(other.follows[genes], ~of_parent) for other in known.activities)
