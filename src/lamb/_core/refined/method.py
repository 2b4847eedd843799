"""The default method: rounds of tight searches, each under the sets that the rounds before it found."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from lamb._blocks.cells import Cells
from lamb._core.found import Candidate, Findings, FoundSet
from lamb._core.multiple_testing import MultipleTest
from lamb._core.overlap import effective_number, leaders
from lamb._core.refined.members import members
from lamb._core.refined.nuisance import remove_depth, remove_sets
from lamb._core.refined.pairs import strong_pairs
from lamb._core.refined.residuals import Residuals
from lamb._core.refined.seeds import axis_seeds, pair_seeds
from lamb._core.refined.selection import Accepted, select
from lamb._core.refined.statistic import gene_statistics
from lamb._core.refined.tightness import stricter, tight_update
from lamb._core.search import search

#: Searches whose sets have this Jaccard index go on as one.
_NEARLY_MET = 0.6


def find_sets(
    cells: Cells,
    alpha: np.ndarray,
    *,
    seeds: Sequence[np.ndarray] | None,
    test: MultipleTest,
    min_size: int,
    max_iter: int,
    covariates: np.ndarray,
    tightness: float,
    max_rounds: int,
) -> Findings:
    """Search everything. With `seeds`, start from those too, and report only the set that holds each best.

    A search from the given seeds alone could not tell their set from a background or from a larger set above it.
    """
    residuals = Residuals(cells, alpha)
    remove_depth(residuals, covariates)
    n_fixed = residuals.loadings.shape[1]
    pairs = strong_pairs(residuals)

    sets: list[FoundSet] = []
    accepted: list[Accepted] = []
    candidates: list[Candidate] = []
    outcomes: Counter[str] = Counter()
    for round_ in range(max_rounds):
        if round_:
            remove_sets(residuals, [s.genes[s.core] for s in sets if s.round == round_ - 1])
        starts = [*pair_seeds(pairs.given(residuals), cells.n_genes), *(seeds or [])]
        cores, ended = _find_cores(residuals, starts, test, tightness, min_size, max_iter)
        outcomes.update(ended)
        tested = gene_statistics(residuals, [core.genes for core in cores])
        chosen = select(residuals, tested, accepted, test.level)
        strong = [tested[i] for i in chosen]
        for position, i in enumerate(chosen, len(sets)):
            cores[i] = replace(cores[i], represented_by=position)
        candidates += cores
        if not chosen:
            break
        accepted += map(Accepted.of, strong)
        grown = members(strong, [s.genes for s in sets], residuals.loadings[:, n_fixed:], residuals.sensitivity, test)
        for i, (genes, z) in zip(chosen, grown, strict=True):
            per_gene = tested[i].association, z, test.adjusted(z)
            sets.append(FoundSet.ranked(genes, cores[i].genes, per_gene, cores[i].status, round_))

    if seeds is not None:
        sets, candidates = _holding(seeds, sets, candidates)
    return Findings(sets, effective_number([s.genes for s in sets]), outcomes, candidates)


def _find_cores(
    residuals: Residuals, pairs: list[np.ndarray], test: MultipleTest, tightness: float, min_size: int, max_iter: int
) -> tuple[list[Candidate], Counter[str]]:
    """Search at the stricter level, then at `tightness` from where that ended. A cycle gives its common genes."""
    axes = axis_seeds(residuals)
    cores: dict[bytes, Candidate] = {}
    outcomes: Counter[str] = Counter()
    starts = pairs
    for level in (stricter(tightness), tightness):
        update = partial(gene_statistics, residuals, then=partial(tight_update, test, level, min_size))
        ends, ended = search(
            update, [*starts, *axes], residuals.cells.n_genes, max_iter, partial(leaders, least=_NEARLY_MET)
        )
        outcomes.update(ended)
        for end in ends:
            if len(genes := reduce(np.intersect1d, end.sets)) >= min_size:
                cores.setdefault(genes.tobytes(), Candidate(genes, end.status, end.n_searches, None))
        starts = [end.sets[0] for end in ends if len(end.sets[0]) > 2]
    return sorted(cores.values(), key=lambda core: core.genes.tolist()), outcomes


def _holding(
    seeds: Sequence[np.ndarray], sets: list[FoundSet], candidates: list[Candidate]
) -> tuple[list[FoundSet], list[Candidate]]:
    """Keep, for each seed, the set that has most of its genes; ties go by the core, then by association."""

    def hold(seed: np.ndarray, found: FoundSet) -> tuple[int, int, float]:
        held = np.isin(found.genes, seed)
        return held.sum(), found.core[held].sum(), found.association[held].sum()

    holds = [{i: hold(seed, found) for i, found in enumerate(sets) if hold(seed, found)[0]} for seed in seeds]
    kept = sorted({max(by_set, key=by_set.__getitem__) for by_set in holds if by_set})
    position: dict[int | None, int] = {old: new for new, old in enumerate(kept)}
    return [sets[i] for i in kept], [replace(c, represented_by=position.get(c.represented_by)) for c in candidates]
