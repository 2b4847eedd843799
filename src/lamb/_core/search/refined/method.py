"""The default method: rounds of tight searches, each under the sets that the rounds before it found."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lamb._blocks.run.cells import Cells
from lamb._core.model.covariates import Covariates
from lamb._core.model.nuisance import remove_depth, remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.search.loop import OUTCOMES
from lamb._core.search.overlap import effective_number
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.cores import faint_below, settle
from lamb._core.search.refined.members import with_members
from lamb._core.search.refined.pairs import Pairs, strong_pairs
from lamb._core.search.refined.seeds import axis_seeds, pair_seeds, principal_axes
from lamb._core.search.refined.selection import Accepted, accept
from lamb._core.search.refined.update import Update
from lamb._core.search.refined.walks import walk
from lamb._core.search.results import Candidate, Findings, FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


def find_sets(
    cells: Cells,
    alpha: np.ndarray,
    *,
    seeds: Sequence[np.ndarray] | None,
    test: MultipleTest,
    min_size: int,
    max_iter: int,
    covariates: Covariates | None,
    tightness: float,
    max_rounds: int,
    keep_best: int | None = None,
) -> Findings:
    """Search everything. With `seeds`, start from those too, and report only the set that holds each best.

    A search from the given seeds alone could not tell their set from a background or from a larger set above it.
    `keep_best` stands in for the constant of that name.
    """
    residuals = Residuals(cells, alpha)
    remove_depth(residuals, covariates)
    n_fixed = residuals.loadings.shape[1]
    associations = Associations(residuals)
    pairs = strong_pairs(residuals, associations)
    update = Update(test, tightness, min_size, keep_best or constants.KEEP_BEST)

    sets: list[FoundSet] = []
    accepted: list[Accepted] = []
    candidates: list[Candidate] = []
    outcomes: Counter[str] = Counter(dict.fromkeys(OUTCOMES, 0))
    faint, axes = 0.0, None
    for round_ in range(max_rounds):
        if round_:
            remove_sets(residuals, [s.genes[s.core] for s in sets if s.round == round_ - 1])
        axes = principal_axes(residuals, axes)
        broad, paired = cells.run_both(partial(axis_seeds, axes), partial(_paired, pairs, residuals))
        walks, lost = walk(residuals, associations, *paired, [*(seeds or []), *broad], update, max_iter)
        faint = faint if round_ else faint_below(walks)
        cores, ended = settle(residuals, associations, walks, faint, max_iter)
        outcomes.update(lost + ended)
        chosen = accept(residuals, [core.profile for core in cores], accepted, test.fdr)
        position = {i: place for place, i in enumerate(chosen, len(sets))}
        candidates += [Candidate(c.profile.genes, c.status, c.n_searches, position.get(i)) for i, c in enumerate(cores)]
        if not chosen:
            break
        accepted += [Accepted.of(cores[i].profile, residuals) for i in chosen]
        sets += with_members(residuals, [cores[i] for i in chosen], sets, residuals.loadings[:, n_fixed:], test, round_)
        del cores  # Each holds three numbers per gene.

    if seeds is not None:
        sets, candidates = holding(seeds, sets, candidates)
    return Findings(sets, effective_number([s.genes for s in sets]), outcomes, candidates)


def _paired(pairs: Pairs, residuals: Residuals) -> tuple[Pairs, list[np.ndarray]]:
    """Find the pairs that are still significant, and their seeds."""
    pairs = pairs.given(residuals) if residuals.loadings.shape[1] > pairs.n_basis else pairs
    return pairs, pair_seeds(pairs)


def holding(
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
