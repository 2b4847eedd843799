"""From seeds to the ends of their walks on the pool."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.loop import search
from lamb._core.search.overlap import leaders
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.pairs import Pairs
from lamb._core.search.refined.pool import Pool, pool_genes
from lamb._core.search.refined.profiles import Profile, profiles
from lamb._core.search.refined.update import Update


@dataclass(frozen=True)
class Walk:
    """Where some searches ended on the pool, and by which update."""

    genes: np.ndarray
    shared_variance: float
    update: Update
    n_searches: int
    #: As in a `Profile`.
    freed: np.ndarray | None = None


class FirstStep(NamedTuple):
    """A seed after one exact update, and the genes that are most associated with it."""

    genes: np.ndarray
    nearest: np.ndarray


def first_steps(residuals: Residuals, seeds: Sequence[np.ndarray], update: Update) -> list[FirstStep]:
    """Update seeds once with the exact test, since no pair tells which genes lie near them."""
    return profiles(residuals, seeds, partial(_first_step, update))


def pool_around(
    residuals: Residuals,
    associations: Associations,
    pairs: Pairs,
    narrow: Sequence[np.ndarray],
    broad: Sequence[FirstStep],
) -> Pool:
    """Pool the genes near the seeds: the `narrow` ones, which are pairs, and the others."""
    near = [*(step.genes for step in broad), *narrow, *(step.nearest for step in broad)]
    return Pool(residuals, associations, pool_genes(near, pairs, constants.POOL_GENES))


def walk_on(
    pool: Pool, narrow: Sequence[np.ndarray], broad: Sequence[np.ndarray], update: Update, max_iter: int
) -> tuple[list[Walk], Counter[str]]:
    """Walk from seeds that are positions in the pool; return the distinct ends, and count the walks with none.

    Each seed walks with the strict update, and from where that ends with `update`. A walk that ends in two genes has
    found nothing that the pair did not know.
    """
    n_seeds = len(broad) + len(narrow)
    narrow = [genes for genes in narrow if len(genes) > 1]
    broad = [genes for genes in broad if len(genes) > 1]
    starts = [*narrow, *broad]  # Where walks merge the first leads, and a pair's is the purer.
    lost: Counter[str] = Counter(empty=n_seeds - len(starts))
    walks = []
    merge = partial(leaders, least=constants.NEARLY_MET)
    for step in (update.strict, update):
        ends, outcomes = search(partial(pool.updated, step), starts, len(pool.genes), max_iter, merge)
        lost.update(empty=outcomes["empty"], max_iter=outcomes["max_iter"])
        starts = []
        for end in ends:
            if len(genes := end.sets[0]) < min(3, update.min_size):
                lost["empty"] += end.n_searches
            else:
                walks.append(Walk(pool.genes[genes], pool.shared_variance(genes), step, end.n_searches))
                starts.append(genes)
        starts += broad
    return walks, lost


def _first_step(update: Update, profile: Profile) -> FirstStep:
    genes = update(profile)
    if len(profile.genes) == 1:  # A lone gene has no test against itself, and stays.
        genes = np.union1d(profile.genes, genes)
    count = min(constants.NEAREST_GENES, len(profile.association)) if len(genes) > 1 else 0
    return FirstStep(genes, _best(profile.association, count) if count else genes)


def _best(values: np.ndarray, count: int) -> np.ndarray:
    best = np.argpartition(-values, count - 1)[:count]
    return best[np.argsort(-values[best])]
