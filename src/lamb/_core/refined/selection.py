"""Which of a round's cores become sets: strongest first, each judged given the stronger ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lamb._core.refined.background import resembles_background
from lamb._core.refined.echoes import is_echo, least_robust_z
from lamb._core.refined.evidence import Claim, convincing
from lamb._core.refined.members import within_reach
from lamb._core.refined.residuals import Residuals, whitening
from lamb._core.refined.statistic import Tested
from lamb._core.search import set_matrix

#: Cores of one round are the same set if they share this much of the smaller one.
_SAME_SET = 0.5
#: A core is no news if this much of it lies in an earlier one.
_INSIDE = 0.8
#: The share of its association that a core must keep given the stronger cores.
_OWN_SHARE = 0.3
#: With many cells, hundreds of faint sets are significant. One is negligible if it shares less variance than half
#: a gene has, and also less than this part of what the strongest set shares.
_FAINT_VARIANCE, _FAINT_SHARE = 0.5, 0.04
_TIGHT_WEIGHT = 0.5
#: More genes than this add cost to the test of a core, and nothing to its verdict.
_CLAIMED_GENES = 100


@dataclass(frozen=True)
class Accepted:
    """What later cores are compared with."""

    core: np.ndarray
    reach: np.ndarray
    shared_variance: float

    @classmethod
    def of(cls, tested: Tested) -> "Accepted":
        return cls(tested.genes, within_reach(tested), tested.shared_variance)


def select(residuals: Residuals, cores: Sequence[Tested], earlier: Sequence[Accepted], level: float) -> list[int]:
    """Give the positions of the cores to accept, strongest first."""
    order = sorted(range(len(cores)), key=lambda i: -_strength(cores[i]))
    shortlist = _Shortlist(residuals, cores, earlier)
    passed: set[tuple[int, tuple[int, ...]]] = set()
    # A core that fails its test stops shadowing weaker ones, so the list is drawn up again without it.
    while True:
        chosen = shortlist.draw_up(order)
        untested = [entry for entry in chosen.items() if entry not in passed]
        if not untested:
            return list(chosen)
        scores = residuals.scores(set_matrix([cores[i].genes for i in chosen], residuals.cells.n_genes))
        claims = [shortlist.claim(i, rivals, list(chosen)) for i, rivals in untested]
        verdicts = convincing(residuals, claims, scores, level)
        passed.update(entry for entry, verdict in zip(untested, verdicts, strict=True) if verdict)
        failed = {entry[0] for entry in untested if entry not in passed}
        order = [i for i in order if i not in failed]


def _strength(core: Tested) -> float:
    """Weigh the shared variance by tightness: two unrelated sets together share as much as either does alone."""
    return core.shared_variance * abs(core.level) ** _TIGHT_WEIGHT


class _Shortlist:
    """The checks that need no pass over the cells."""

    def __init__(self, residuals: Residuals, cores: Sequence[Tested], earlier: Sequence[Accepted]) -> None:
        self._cores, self._earlier = cores, earlier
        self._remaining, self._sensitivity = residuals.remaining, residuals.sensitivity

    def draw_up(self, order: list[int]) -> dict[int, tuple[int, ...]]:
        """Give the cores that pass, each with the stronger ones that it is judged given."""
        chosen: dict[int, tuple[int, ...]] = {}
        accepted = list(self._earlier)
        for i in order:
            tested = self._cores[i]
            if accepted and tested.shared_variance < min(_FAINT_VARIANCE, _FAINT_SHARE * accepted[0].shared_variance):
                continue
            if self._repeats(tested.genes, [self._cores[j].genes for j in chosen]):
                continue
            if any(is_echo(tested, parent.reach) for parent in accepted):
                continue
            rivals = tuple(chosen)
            taken = np.concatenate([tested.genes, *(parent.core for parent in accepted)])
            if not resembles_background(tested, self._sensitivity, taken):
                # Two cell types that exclude each other predict each other, and yet are two sets.
                rivals = tuple(j for j in chosen if self._products(j, tested.genes).sum() > 0)
            if self._level_given(tested, rivals) >= _OWN_SHARE * tested.level:
                chosen[i] = rivals
                accepted.append(Accepted.of(tested))
        return chosen

    def claim(self, i: int, rivals: tuple[int, ...], chosen: list[int]) -> Claim:
        """State that core i's best genes go together given its rivals, which are among `chosen`."""
        tested = self._cores[i]
        genes = np.sort(tested.genes[np.argsort(-tested.association[tested.genes])[:_CLAIMED_GENES]])
        loadings, transform = self._loadings(genes, rivals)
        slopes = np.zeros((len(genes), len(chosen)))
        slopes[:, [chosen.index(j) for j in rivals]] = loadings @ transform.T
        return Claim(genes, slopes, least_robust_z(tested.genes, [parent.reach for parent in self._earlier]))

    def _repeats(self, genes: np.ndarray, stronger: list[np.ndarray]) -> bool:
        held = np.zeros(len(self._remaining), bool)
        held[genes] = True
        return any(held[other].sum() >= _SAME_SET * min(len(genes), len(other)) for other in stronger) or any(
            held[other.core].sum() >= _INSIDE * len(genes) for other in self._earlier
        )

    def _products(self, j: int, genes: np.ndarray) -> np.ndarray:
        """Give the inner products of some genes' residuals with core j's score."""
        core, association = self._cores[j].genes, self._cores[j].association[genes]
        return association * len(core) + np.isin(genes, core) * (self._remaining[genes] - association)

    def _loadings(self, genes: np.ndarray, rivals: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Give the genes' loadings on an orthonormal basis of the rivals' scores, and the map to that basis."""
        if not rivals:
            return np.empty((len(genes), 0)), np.empty((0, 0))
        parts = [genes, *(self._cores[j].genes for j in rivals)]
        products = np.column_stack([self._products(j, np.concatenate(parts)) for j in rivals])
        gram = np.add.reduceat(products, np.cumsum([len(part) for part in parts[:-1]]))
        transform = whitening(gram, gram.diagonal())
        return products[: len(genes)] @ transform, transform

    def _level_given(self, tested: Tested, rivals: tuple[int, ...]) -> float:
        loadings, size = self._loadings(tested.genes, rivals)[0], len(tested.genes)
        return tested.level - ((loadings.sum(axis=0) ** 2).sum() - (loadings**2).sum()) / (size * (size - 1))
