"""Finding genes that some cells never measured, as after an outer join of different gene lists.

A join keeps each sample's cells together. So the cells are cut into equal *stretches*, and *runs* of consecutive
stretches are tried as groups, beside the groups that the caller knows of.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.run.cells import Cells, add_up

#: A gene's absence from a group counts if so many detections were expected that, of all genes, only this many would
#: have none by chance.
_ABSENT_BY_CHANCE = 0.01
#: That number of detections is also tried at these multiples. The lower one sees a small sample, and the higher one
#: a few common genes among many rare ones that really differ.
_MULTIPLES_OF_EXPECTED = (0.5, 1, 4)
#: The gene must also be expected in this fraction of the group's cells. Samples that were filtered apart lack rarer
#: genes, which does no harm.
_LEAST_EXPECTED_FRACTION = 0.01
#: A gene that biology has switched off is still detected now and then. With up to this many detections it is "nearly
#: absent".
_NEARLY_ABSENT_DETECTIONS = 3
#: Absent genes must be this many times as many as nearly absent ones. Cell types, donors and topics of texts reach 2.
_ABSENT_PER_NEARLY_ABSENT = 4
#: This many genes must be absent: more than the Y chromosome has, whose genes a female donor really lacks.
_FEWEST_GENES = 12
#: On a small panel, one gene in this many is enough, down to the second number of genes.
_PANEL_GENES_PER_ABSENT = 50
_FEWEST_GENES_ON_A_PANEL = 4
#: The genes are low in a stretch that detects them this many times less than expected.
_LOW_FOLD = 5
#: Their zeros were chance if they are detected in more than one in this many of the stretches in which they are low.
_LOW_STRETCHES_PER_DETECTING = 5
_N_STRETCHES = 64
_N_RUN_LENGTHS = 12
_GROUPS_AT_ONCE = 32


@dataclass(frozen=True)
class Absence:
    """Genes that a group of cells lacks, and whether each cell, of any group, detects none of them."""

    genes: np.ndarray
    cells: np.ndarray


class _Detections(NamedTuple):
    """Observed and expected detections as genes × groups, and the groups' sizes."""

    observed: np.ndarray
    expected: np.ndarray
    sizes: np.ndarray


#: Counts the detections in some groups, each given by its cells' positions.
_Counter = Callable[[Sequence[np.ndarray]], _Detections]


def find_absence(cells: Cells, alpha: np.ndarray, groups: Sequence[np.ndarray]) -> Absence | None:
    """Look for a run of cells, or one of the `groups` of positions, in which genes are not just rare, but exactly zero.

    Real differences between cells are a continuum, with about as many genes detected one to three times as never.
    Filled-in zeros are a spike at never. Genes that a whole batch lacks have a rate of 0 there, and are not flagged.
    The cells are brought into this process: give a sample.
    """
    blocks: list[Block] = cells.collect(_itself)
    count = _counter(blocks, alpha)
    stretches = _count_in_stretches(cells, count)
    runs = _runs()
    jobs = [partial(count, groups[some]) for some in spans(len(groups), _GROUPS_AT_ONCE)]
    jobs += [partial(_sum_over_runs, stretches, runs[:, some]) for some in spans(runs.shape[1], _GROUPS_AT_ONCE)]
    found = cells.run_each(lambda job: list(_absent_genes(job())), jobs)
    candidates = [genes for of_job in found for genes in of_job if not _are_merely_low(stretches, genes)]
    if not candidates:
        return None
    genes = max(candidates, key=len)
    return Absence(genes, np.concatenate([block.take_genes(genes).cell_counts() == 0 for block in blocks]))


def filled_in(observed: np.ndarray, expected: np.ndarray, n_cells: int) -> np.ndarray:
    """Mark the genes that one group of cells probably never measured, from their detections and those expected.

    None is marked unless too many are absent for biology, as in `find_absence`.
    """
    detections = _Detections(observed[:, None], expected[:, None], np.array([n_cells]))
    if next(_absent_genes(detections), None) is None:
        return np.zeros(len(observed), bool)
    # The common genes tell what fraction is missing. A rare gene is marked if that is likelier than chance zeros.
    missing = np.mean(observed[expected >= _cutoffs(len(observed))[0]] == 0)
    return (observed == 0) & (missing > (1 - missing) * np.exp(-expected))


def _cutoffs(n_genes: int) -> list[float]:
    """List the numbers of expected detections at which absent genes are counted, the lowest first."""
    return [multiple * np.log(n_genes / _ABSENT_BY_CHANCE) for multiple in _MULTIPLES_OF_EXPECTED]


def _counter(blocks: list[Block], alpha: np.ndarray) -> _Counter:
    tau = np.concatenate([block["tau"] for block in blocks])
    batch = np.concatenate([block["batch"] for block in blocks])
    n_batches = alpha.shape[1]
    n_cells = len(tau)
    mean_tau = np.bincount(batch, tau, n_batches) / np.maximum(np.bincount(batch, minlength=n_batches), 1)
    theta_at_mean = -np.expm1(-alpha * mean_tau, dtype=np.float32)
    # θ is concave in τ, so a shallow cell detects at least in proportion to its depth.
    relative_depth = np.minimum(tau / mean_tau[batch], 1, dtype=np.float32)
    depth_by_batch = sparse.csr_array((relative_depth, (batch, np.arange(n_cells))), (n_batches, n_cells))
    block_ends = np.cumsum([block.n_cells for block in blocks])[:-1]

    def count(groups: Sequence[np.ndarray]) -> _Detections:
        membership = np.zeros((n_cells, len(groups)), np.float32)
        for position, group in enumerate(groups):
            membership[group, position] = 1
        observed = add_up(map(Block.gene_sums, blocks, np.split(membership, block_ends)))
        expected = theta_at_mean @ (depth_by_batch @ membership)
        return _Detections(observed, expected, membership.sum(axis=0))

    return count


def _count_in_stretches(cells: Cells, count: _Counter) -> _Detections:
    stretches = np.array_split(np.arange(cells.n_cells), _N_STRETCHES)
    parts = cells.run_each(count, [stretches[some] for some in spans(_N_STRETCHES, _GROUPS_AT_ONCE)])
    return _Detections(*(np.hstack(sums) for sums in zip(*parts, strict=True)))


def _runs() -> np.ndarray:
    """Mark, as stretches × runs, enough runs that most of any other run is covered by one that lies within it."""
    longest = _N_STRETCHES * 3 // 4
    bounds = []
    for length in np.unique(np.geomspace(1, longest, _N_RUN_LENGTHS).round().astype(int)):
        step = max(length // 4, 1)
        bounds += [(start, start + length) for start in range(0, _N_STRETCHES - length + 1, step)]
    starts, stops = np.transpose(bounds)
    stretch = np.arange(_N_STRETCHES)[:, None]
    return ((starts <= stretch) & (stretch < stops)).astype(np.float32)


def _sum_over_runs(stretches: _Detections, runs: np.ndarray) -> _Detections:
    return _Detections(*(sums @ runs for sums in stretches))


def _absent_genes(detections: _Detections) -> Iterator[np.ndarray]:
    """For each number of expected detections, find the most genes that a group lacks, if biology cannot explain it."""
    n_genes, n_groups = detections.observed.shape
    cutoffs = _cutoffs(n_genes)
    least_expected = np.maximum(cutoffs[0], _LEAST_EXPECTED_FRACTION * detections.sizes, dtype=np.float32)
    is_low = (detections.observed <= _NEARLY_ABSENT_DETECTIONS) & (detections.expected >= least_expected)
    genes, groups = np.divmod(np.flatnonzero(is_low), n_groups)
    expected = detections.expected[genes, groups]
    is_absent = detections.observed[genes, groups] == 0
    fewest = min(_FEWEST_GENES, max(_FEWEST_GENES_ON_A_PANEL, n_genes // _PANEL_GENES_PER_ABSENT))
    for cutoff in cutoffs:
        is_expected = expected >= cutoff
        n_absent = np.bincount(groups[is_expected & is_absent], minlength=n_groups)
        n_nearly_absent = np.bincount(groups[is_expected & ~is_absent], minlength=n_groups)
        n_absent[n_absent < np.maximum(fewest, _ABSENT_PER_NEARLY_ABSENT * n_nearly_absent)] = 0
        if n_absent.any():
            yield genes[is_expected & is_absent & (groups == n_absent.argmax())]


def _are_merely_low(stretches: _Detections, genes: np.ndarray) -> bool:
    """Tell whether the genes are often detected even where they are low. Their zeros in one run were then chance."""
    observed = stretches.observed[genes].sum(axis=0)
    expected = stretches.expected[genes].sum(axis=0)
    where_low = observed[observed < expected / _LOW_FOLD]
    # One detecting stretch is allowed for, because a sample may end in the middle of one.
    return bool(np.count_nonzero(where_low) > 1 + len(where_low) / _LOW_STRETCHES_PER_DETECTING)


def _itself(block: Block) -> Block:
    return block
