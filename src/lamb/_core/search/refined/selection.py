"""Which of a round's cores become sets: strongest first, each judged given the stronger ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Residuals, whitening
from lamb._core.search.refined import constants
from lamb._core.search.refined.background import is_background
from lamb._core.search.refined.echoes import is_echo, is_picked_from, is_remainder, least_robust_z
from lamb._core.search.refined.evidence import Hypothesis, core_tests
from lamb._core.search.refined.members import reach
from lamb._core.search.refined.profiles import Profile

#: The positions of the stronger cores that a core is judged given.
Rivals = tuple[int, ...]


@dataclass(frozen=True)
class Accepted:
    """What later cores are compared with."""

    core: np.ndarray
    reach: np.ndarray
    #: As of its round, when the basis had `n_basis` columns.
    association: np.ndarray
    cohesion: float
    n_basis: int

    @classmethod
    def of(cls, profile: Profile, residuals: Residuals) -> Self:
        association = profile.association.astype(np.float32)
        return cls(profile.genes, reach(profile), association, profile.cohesion, residuals.loadings.shape[1])


def accept(residuals: Residuals, cores: Sequence[Profile], earlier: Sequence[Accepted], fdr: float) -> list[int]:
    """Find the positions of the cores that pass the shortlist's rules and the core test, strongest first."""
    rules = _Rules(residuals, cores, earlier)
    order = [i for i in sorted(range(len(cores)), key=lambda i: -cores[i].shared_variance) if rules.is_new(i)]
    reaches = [found.reach for found in earlier]
    passed: set[tuple[int, Rivals]] = set()
    # A core that fails its test stops shadowing weaker ones, so the shortlist is made again without it.
    while True:
        chosen = rules.shortlist(order)
        untested = [entry for entry in chosen.items() if entry not in passed]
        if not untested:
            return list(chosen)
        signals = residuals.signals(set_matrix([cores[i].genes for i in chosen], residuals.cells.n_genes))
        hypotheses = [rules.hypothesis(i, rivals, list(chosen)) for i, rivals in untested]
        for (i, rivals), evidence in zip(untested, core_tests(residuals, hypotheses, signals), strict=True):
            if evidence.log_chance <= np.log(fdr) and evidence.robust_z > least_robust_z(cores[i], reaches):
                passed.add((i, rivals))
            else:
                order.remove(i)


class _Rules:
    """The rules that need no pass over the cells."""

    def __init__(self, residuals: Residuals, cores: Sequence[Profile], earlier: Sequence[Accepted]) -> None:
        self._cores, self._earlier, self._sensitivity = cores, earlier, residuals.sensitivity
        self._basis_loadings = residuals.loadings
        self._sizes = np.array([len(core.genes) for core in cores])
        n_genes = residuals.cells.n_genes
        held = set_matrix([core.genes for core in cores], n_genes)
        self._shared = (held @ held.T).toarray()
        self._variants = self._shared >= constants.SAME_SET * np.minimum.outer(self._sizes, self._sizes)
        self._cohesion = np.array([core.cohesion for core in cores])
        self._in_earlier = (held @ set_matrix([found.core for found in earlier], n_genes).T).toarray()
        # Uₖ·S for each core's signal S and each gene k of any core, and Sᵢ·Sⱼ.
        used, remaining = np.unique(held.indices), residuals.remaining
        self._columns = [np.searchsorted(used, core.genes) for core in cores]
        self._products = np.empty((len(cores), len(used)))
        for row, core, own in zip(self._products, cores, self._columns, strict=True):
            row[:] = core.association[used] * len(core.genes)
            row[own] += remaining[core.genes] - core.association[core.genes]
        self._gram = held[:, used] @ self._products.T
        self._cohesions: dict[tuple[int, Rivals], float] = {}

    def is_new(self, i: int) -> bool:
        """Tell whether a core is not inside an earlier round's, nor its echo or its remainder."""
        core = self._cores[i]

        def repeats(found: Accepted) -> bool:
            if is_picked_from(core.genes, found.reach):
                cohesion = core.cohesion + _explained(self._basis_loadings[core.genes, found.n_basis :])
                if is_remainder(found.association[core.genes].mean(), cohesion, found.cohesion):
                    return True
            return is_echo(core, found.reach)

        return not (
            (self._in_earlier[i] >= constants.INSIDE * self._sizes[i]).any() or any(map(repeats, self._earlier))
        )

    def shortlist(self, order: list[int]) -> dict[int, Rivals]:
        """Go through cores in `order`, and keep each, with its rivals, that stands beside those kept before it."""
        chosen: dict[int, Rivals] = {}
        reaches: list[np.ndarray] = []
        free = np.ones(len(self._sensitivity), bool)
        for found in self._earlier:
            free[found.core] = False
        is_variant = np.zeros(len(self._cores), bool)
        standing = np.isin(np.arange(len(self._cores)), order)
        for i in order:
            core = self._cores[i]
            if is_variant[i] or self._is_blend(i, standing) or any(is_echo(core, found) for found in reaches):
                continue
            # Two cell types that exclude each other predict each other, and yet are two sets.
            rivals = tuple(j for j in chosen if self._gram[i, j] > 0)
            if len(rivals) < len(chosen) and is_background(core, self._sensitivity, free):
                rivals = tuple(chosen)
            if self._cohesion_given(i, rivals) >= constants.OWN_PART * core.cohesion:
                chosen[i], free[core.genes] = rivals, False
                reaches.append(reach(core))
                is_variant |= self._variants[i]
        return chosen

    def hypothesis(self, i: int, rivals: Rivals, chosen: list[int]) -> Hypothesis:
        """State that core i's best genes are independent given its rivals, which are among `chosen`."""
        core = self._cores[i]
        best = np.sort(np.argsort(-core.association[core.genes])[: constants.TESTED_GENES])
        loadings, transform = self._loadings(i, rivals)
        slopes = np.zeros((len(best), len(chosen)))
        slopes[:, [chosen.index(j) for j in rivals]] = loadings[best] @ transform.T
        return Hypothesis(core.genes[best], slopes)

    def _is_blend(self, i: int, standing: np.ndarray) -> bool:
        """Tell whether a core has two tighter variants that share no gene, hold `BLEND_SIZE` of it each, and differ.

        They differ if 1 − r² ≥ `BLEND_PART`, where r is the mean ψ between them over the root of their cohesions.
        """
        is_large = self._shared[i] >= constants.BLEND_SIZE * self._sizes[i]
        parts = np.flatnonzero(self._variants[i] & is_large & standing & (self._cohesion > self._cohesion[i]))
        mean = self._gram[parts[:, None], parts] / np.outer(self._sizes[parts], self._sizes[parts])
        kept = 1 - np.maximum(mean, 0) ** 2 / np.outer(self._cohesion[parts], self._cohesion[parts])
        return bool(((self._shared[parts[:, None], parts] == 0) & (kept >= constants.BLEND_PART)).any())

    def _loadings(self, i: int, rivals: Rivals) -> tuple[np.ndarray, np.ndarray]:
        """Find core i's genes' loadings on an orthonormal basis of the rivals' signals, and the map to that basis."""
        rows = np.array(rivals, np.int64)
        gram = self._gram[rows[:, None], rows]
        transform = whitening(gram, gram.diagonal())
        return self._products[rows, self._columns[i][:, None]] @ transform, transform

    def _cohesion_given(self, i: int, rivals: Rivals) -> float:
        if (i, rivals) not in self._cohesions:
            self._cohesions[i, rivals] = self._cores[i].cohesion - _explained(self._loadings(i, rivals)[0])
        return self._cohesions[i, rivals]


def _explained(loadings: np.ndarray) -> float:
    """Compute the part of a core's cohesion that its genes' loadings L explain: the mean over pairs of Lₖ·Lₗ."""
    return float((loadings.sum(axis=0) ** 2).sum() - (loadings**2).sum()) / (len(loadings) * (len(loadings) - 1))
