"""Finding genes that some cells never measured, as after an outer join of different gene lists."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lamb._blocks.bits.block import Block, spans
from lamb._blocks.run.cells import Cells, add_up

#: A gene counts if a group should show it so often that chance leaves this many of all genes without a detection.
_BY_CHANCE = 0.01
#: It must also be due in this share of the group. Samples that were filtered apart lack rarer genes, harmlessly.
_RAREST = 0.01
#: A gene that biology has switched off still shows now and then. This many detections are "nearly absent".
_NEARLY = 3
#: Absent genes must outnumber nearly absent ones so many times. Cell types, donors and topics of texts reach 2.
_EXCESS = 4
#: More than the Y chromosome gives, whose genes a female donor really lacks. Small panels need 2% of their genes.
_FEWEST_GENES = 12
#: A join keeps each sample's cells together, so runs of this many equal stretches of the cells are tried as groups too.
_STRETCHES = 64
_GROUPS_AT_ONCE = 32


@dataclass(frozen=True)
class Absence:
    """Genes that a group of cells lacks, and whether each cell, of any group, detects none of them."""

    genes: np.ndarray
    cells: np.ndarray


class _Counts(NamedTuple):
    """Detections as genes × groups, and the groups' sizes."""

    seen: np.ndarray
    expected: np.ndarray
    sizes: np.ndarray


def find_absence(cells: Cells, alpha: np.ndarray, groups: Sequence[np.ndarray]) -> Absence | None:
    """Look for a run of cells, or one of the `groups` of positions, in which genes are not just rare, but exactly zero.

    Real differences between cells are a continuum, with about as many genes detected one to three times as never.
    Filled-in zeros are a spike at never. Genes that a whole batch lacks have a rate of 0 there, and are no surprise.
    The cells are brought into this process: give a sample.
    """
    blocks: list[Block] = cells.collect(_itself)
    count = _counter(blocks, alpha)
    stretches, runs = _stretches(cells, count), _runs()
    least = np.log(cells.n_genes / _BY_CHANCE)
    # A lower bar sees a small sample, and a higher one a few common genes among many rare ones that really differ.
    bars = least / 2, least, 4 * least
    counters = [partial(count, groups[part]) for part in spans(len(groups), _GROUPS_AT_ONCE)]
    counters += [partial(_of_runs, stretches, runs[:, part]) for part in spans(runs.shape[1], _GROUPS_AT_ONCE)]
    spikes = [genes for some in cells.run_each(lambda counts: [*_spikes(counts(), bars)], counters) for genes in some]
    genes = max((genes for genes in spikes if not _leak(stretches, genes)), key=len, default=None)
    if genes is None:
        return None
    return Absence(genes, np.concatenate([block.take_genes(genes).cell_counts() == 0 for block in blocks]))


def _counter(blocks: list[Block], alpha: np.ndarray) -> Callable[[Sequence[np.ndarray]], _Counts]:
    tau, batch = (np.concatenate([block[name] for block in blocks]) for name in ("tau", "batch"))
    n_batches, n_cells = alpha.shape[1], len(tau)
    typical = np.bincount(batch, tau, n_batches) / np.maximum(np.bincount(batch, minlength=n_batches), 1)
    rate = -np.expm1(-alpha * typical, dtype=np.float32)
    # θ is concave in τ, so a shallow cell detects at least in proportion to its depth.
    share = np.minimum(tau / typical[batch], 1, dtype=np.float32)
    weights = sparse.csr_array((share, (batch, np.arange(n_cells))), (n_batches, n_cells))
    ends = np.cumsum([block.n_cells for block in blocks])[:-1]

    def count(groups: Sequence[np.ndarray]) -> _Counts:
        inside = np.zeros((n_cells, len(groups)), np.float32)
        for position, group in enumerate(groups):
            inside[group, position] = 1
        seen = add_up(map(Block.gene_sums, blocks, np.split(inside, ends)))
        return _Counts(seen, rate @ (weights @ inside), inside.sum(axis=0))

    return count


def _stretches(cells: Cells, count: Callable[[Sequence[np.ndarray]], _Counts]) -> _Counts:
    groups = np.array_split(np.arange(cells.n_cells), _STRETCHES)
    parts = cells.run_each(count, [groups[part] for part in spans(_STRETCHES, _GROUPS_AT_ONCE)])
    return _Counts(*(np.hstack(sums) for sums in zip(*parts, strict=True)))


def _runs() -> np.ndarray:
    """Mark, as stretches × runs, enough runs that any other is mostly covered by one within it."""
    lengths = np.unique(np.geomspace(1, _STRETCHES * 3 // 4, 12).round().astype(int))
    ends = [(first, first + n) for n in lengths for first in range(0, _STRETCHES - n + 1, max(n // 4, 1))]
    first, last = np.transpose(ends)
    stretch = np.arange(_STRETCHES)[:, None]
    return ((first <= stretch) & (stretch < last)).astype(np.float32)


def _of_runs(stretches: _Counts, runs: np.ndarray) -> _Counts:
    return _Counts(*(sums @ runs for sums in stretches))


def _spikes(counts: _Counts, bars: Sequence[float]) -> Iterator[np.ndarray]:
    """At each of the rising bars, find the most genes that a group lacks, if they are too many for biology."""
    n_genes, n_groups = counts.seen.shape
    lowest = np.maximum(bars[0], _RAREST * counts.sizes, dtype=np.float32)
    is_low = (counts.seen <= _NEARLY) & (counts.expected >= lowest)
    genes, groups = low = np.divmod(np.flatnonzero(is_low), n_groups)
    expected, never = counts.expected[low], counts.seen[low] == 0
    fewest = min(_FEWEST_GENES, max(4, n_genes // 50))
    for due in (expected >= bar for bar in bars):
        n_absent, n_nearly = (np.bincount(groups[due & which], minlength=n_groups) for which in (never, ~never))
        n_absent[n_absent < np.maximum(fewest, _EXCESS * n_nearly)] = 0
        if n_absent.any():
            yield genes[due & never & (groups == n_absent.argmax())]


def _leak(stretches: _Counts, genes: np.ndarray) -> bool:
    """Tell whether the genes often show where they are low, so that their zeros in one run were luck."""
    seen, expected = stretches.seen[genes].sum(axis=0), stretches.expected[genes].sum(axis=0)
    low = seen[seen < expected / 5]
    # Each end of a run may cut one stretch.
    return bool(np.count_nonzero(low) > 1 + len(low) / 5)


def _itself(block: Block) -> Block:
    return block
