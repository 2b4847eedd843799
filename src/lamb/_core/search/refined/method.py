"""The default method: rounds of tight searches, each given more of the structure than the one before.

Round 0 finds the strongest sets, and round 1 those under them. The later rounds are in `subtle`.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lamb._blocks.run.cells import Cells
from lamb._core.model.covariates import Covariates
from lamb._core.model.nuisance import remove_depth
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.cores import faint_below
from lamb._core.search.refined.pairs import strong_pairs
from lamb._core.search.refined.rounds import Rounds, genes_of
from lamb._core.search.refined.seeds import principal_axes, seeding_cells
from lamb._core.search.refined.selection import AXIS_ROUND
from lamb._core.search.refined.subtle import find_subtle_sets
from lamb._core.search.refined.update import Update
from lamb._core.search.results import Findings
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
    update = Update(test, tightness, min_size, keep_best or constants.KEEP_BEST)
    associations = Associations(residuals)
    pairs = strong_pairs(residuals, associations)
    rounds = Rounds(residuals, seeding_cells(residuals), associations, pairs, update, max_iter, seeds or [])
    newest = _find_main_sets(rounds, constants.NESTED_SEARCHES if max_rounds > 1 else 0)
    if max_rounds > AXIS_ROUND:
        rounds.remove(newest)
        find_subtle_sets(rounds, max_rounds)
    found = Findings.of(rounds.sets, rounds.outcomes, rounds.candidates)
    return found if seeds is None else holding(seeds, found)


def _find_main_sets(rounds: Rounds, n_nested: int) -> list[np.ndarray]:
    """Search once, and then under the newest sets until nothing is new. Return the cores not yet projected out."""
    residuals = rounds.residuals
    axes = principal_axes(rounds.sample)
    walks = rounds.walks_from_seeds(axes)
    faint = faint_below(walks)
    cores = genes_of(rounds.add_sets(0, residuals, walks, faint).accepted)
    for _ in range(n_nested):
        if not cores:
            break
        rounds.remove(cores)
        axes = principal_axes(rounds.sample, axes)
        cores = genes_of(rounds.add_sets(1, residuals, rounds.walks_from_seeds(axes), faint).accepted)
    return cores


def holding(seeds: Sequence[np.ndarray], found: Findings) -> Findings:
    """Keep, for each seed, the set that has most of its genes; ties go by the core, then by association."""

    def hold(seed: np.ndarray, position: int) -> tuple[int, int, float]:
        one = found.sets[position]
        held = np.isin(one.genes, seed)
        return held.sum(), one.core[held].sum(), one.association[held].sum()

    kept = set()
    for seed in seeds if found.sets else []:
        best = max(range(len(found.sets)), key=partial(hold, seed))
        if hold(seed, best)[0]:
            kept.add(best)
    return found.only(sorted(kept))
