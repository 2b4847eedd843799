"""The genes around a core."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.refined import constants
from lamb._core.search.refined.background import refitted_z
from lamb._core.search.refined.cores import Core
from lamb._core.search.refined.profiles import Profile
from lamb._core.search.results import FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


def reach(profile: Profile) -> np.ndarray:
    """Mark the core, and the genes with ψ ≥ `REACH` × its cohesion."""
    within = profile.association >= constants.REACH * profile.cohesion
    within[profile.genes] = True
    return within


def with_members(
    residuals: Residuals,
    cores: Sequence[Core],
    earlier: Sequence[FoundSet],
    set_loadings: np.ndarray,
    test: MultipleTest,
    round_: int,
) -> list[FoundSet]:
    """Add to each core the genes within its reach that are significant after τ is refitted without all sets.

    `set_loadings` are the genes' loadings on the `earlier` rounds' sets. A gene must be within reach both given those
    and not, which keeps out genes that are merely absent from an earlier set's cells.
    """
    run_each = residuals.cells.run_each
    nearby = run_each(lambda core: reach(core.profile) & reach(_unconditional(core.profile, set_loadings)), cores)

    def members(i: int, z: np.ndarray) -> np.ndarray:
        significant = test.rejected(z)
        return np.union1d(cores[i].profile.genes, significant[nearby[i][significant]])

    def finished(free: np.ndarray, i: int) -> FoundSet:
        profile = cores[i].profile
        z = refitted_z(profile, residuals.sensitivity, free)
        per_gene = profile.association, z, test.adjusted(z)
        return FoundSet.ranked(members(i, z), profile.genes, per_gene, cores[i].status, round_)

    free = np.ones(residuals.cells.n_genes, bool)
    for genes in [*(s.genes for s in earlier), *run_each(lambda i: members(i, cores[i].profile.z), range(len(cores)))]:
        free[genes] = False
    return run_each(partial(finished, free), range(len(cores)))


def _unconditional(profile: Profile, set_loadings: np.ndarray) -> Profile:
    """Add back the association that the earlier sets explain."""
    core = profile.genes
    shared = set_loadings @ set_loadings[core].mean(axis=0)
    shared[core] = (shared[core] * len(core) - (set_loadings[core] ** 2).sum(axis=1)) / (len(core) - 1)
    return replace(profile, association=profile.association + shared)
