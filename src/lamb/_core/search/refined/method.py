"""The default method: rounds of tight searches, each given more of the structure than the one before.

Round 0 finds the main sets, and round 1 those under them. A subtle program is drowned out there by whatever
else varies. So round 2 projects out every axis that is left, whether or not a set stands for it, and searches from
each axis given the others, and then given them all. An axis also takes with it the small programs that lie partly on
it. So the later rounds put the cores that the axes led to in their place.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lamb._blocks.run.cells import Cells
from lamb._core.model.covariates import Covariates
from lamb._core.model.nuisance import remove_depth, remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.search.loop import OUTCOMES
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.axes import leading_axes, remove_axes
from lamb._core.search.refined.climbs import climbed_seeds, informative_pool
from lamb._core.search.refined.cores import Core, faint_below, settle
from lamb._core.search.refined.known import Known
from lamb._core.search.refined.members import with_members
from lamb._core.search.refined.pairs import strong_pairs
from lamb._core.search.refined.seeds import axis_seeds, ends_of, pair_seeds, principal_axes, seeding_cells
from lamb._core.search.refined.selection import accept
from lamb._core.search.refined.update import Update
from lamb._core.search.refined.walks import Walk, walk, walk_on
from lamb._core.search.results import Candidate, Findings, FoundSet
from lamb._core.stats.multiple_testing import MultipleTest

#: The round that searches given the axes.
AXIS_ROUND = 2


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
    found = _Search(residuals, update, max_iter, seeds or []).run(max_rounds)
    return found if seeds is None else holding(seeds, found)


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


class _Cores(NamedTuple):
    """The genes of all cores that a search ended in, and of those that became sets."""

    settled: list[np.ndarray]
    accepted: list[np.ndarray]


class _Search:
    """A search between its rounds. Its residuals are given the cores of the rounds so far."""

    def __init__(self, residuals: Residuals, update: Update, max_iter: int, seeds: Sequence[np.ndarray]) -> None:
        self._residuals = residuals
        self._update = update
        self._max_iter = max_iter
        self._seeds = seeds
        self._associations = Associations(residuals)
        self._pairs = strong_pairs(residuals, self._associations)
        self._known = Known()
        self._sets: list[FoundSet] = []
        self._candidates: list[Candidate] = []
        self._outcomes: Counter[str] = Counter(dict.fromkeys(OUTCOMES, 0))

    def run(self, max_rounds: int) -> Findings:
        axes = principal_axes(self._residuals)
        walks = self._walks_from_seeds(axes)
        faint = faint_below(walks)
        cores = self._add_sets(0, self._residuals, walks, faint).accepted
        if max_rounds > 1:
            cores = self._find_nested_sets(cores, axes, faint)
        if max_rounds > AXIS_ROUND:
            remove_sets(self._residuals, cores)
            self._find_subtle_sets(max_rounds)
        return Findings.of(self._sets, self._outcomes, self._candidates)

    def _find_nested_sets(self, cores: list[np.ndarray], axes: np.ndarray, faint: float) -> list[np.ndarray]:
        """Search under the newest `cores` until nothing is new. Return the cores that are not yet projected out."""
        for _ in range(constants.NESTED_SEARCHES):
            if not cores:
                break
            remove_sets(self._residuals, cores)
            axes = principal_axes(self._residuals, axes)
            cores = self._add_sets(1, self._residuals, self._walks_from_seeds(axes), faint).accepted
        return cores

    def _find_subtle_sets(self, max_rounds: int) -> None:
        given_axes = self._residuals.copy()
        axes = leading_axes(seeding_cells(given_axes))
        directions = remove_axes(given_axes, axes.clear)
        ends = zip(ends_of(axes.clear), [*directions, *directions], strict=True)
        walks = [Walk(genes, np.inf, self._update, 1, direction) for genes, direction in ends]
        from_axes = self._add_sets(AXIS_ROUND, given_axes, walks)
        remove_sets(given_axes, from_axes.accepted)
        from_climbs = self._add_sets(AXIS_ROUND, given_axes, self._walks_from_climbs(given_axes, axes.doubtful))
        del given_axes

        # An axis's core counts even if it was not accepted: a search drifts to whatever is not projected out.
        cores = from_axes.settled + from_climbs.accepted
        for round_ in range(AXIS_ROUND + 1, max_rounds):
            remove_sets(self._residuals, cores)
            walks = self._walks_from_seeds(axes.clear[:, :0])
            # Climbs are costly, and seldom succeed where those of the round before found nothing.
            if any(found.round == round_ - 1 for found in self._sets):
                walks += self._walks_from_climbs(self._residuals, axes.doubtful)
            cores = self._add_sets(round_, self._residuals, walks).accepted
            if not cores:
                break

    def _walks_from_seeds(self, axes: np.ndarray) -> list[Walk]:
        """Walk from the given seeds, from the ends of some axes, and from the pairs that are still significant."""
        residuals = self._residuals
        broad, narrow = residuals.cells.run_both(partial(axis_seeds, axes), self._pair_seeds)
        seeds = [*self._seeds, *broad]
        walks, lost = walk(residuals, self._associations, self._pairs, narrow, seeds, self._update, self._max_iter)
        self._outcomes.update(lost)
        return walks

    def _pair_seeds(self) -> list[np.ndarray]:
        if self._residuals.loadings.shape[1] > self._pairs.n_basis:
            self._pairs = self._pairs.given(self._residuals)
        return pair_seeds(self._pairs)

    def _walks_from_climbs(self, residuals: Residuals, axes: np.ndarray) -> list[Walk]:
        sample = seeding_cells(residuals)
        pool = informative_pool(sample, self._associations if sample is residuals else Associations(sample))
        walks, lost = walk_on(pool, [], climbed_seeds(sample, pool, axes), self._update, self._max_iter)
        self._outcomes.update(lost)
        return walks

    def _add_sets(self, round_: int, residuals: Residuals, walks: Sequence[Walk], faint: float = 0) -> _Cores:
        """Settle the walks' ends, and add the cores that are accepted as sets."""
        cores, ended = settle(residuals, self._associations, walks, faint, self._max_iter)
        self._outcomes.update(ended)
        tested = [core.profile for core in cores]
        accepted = accept(residuals, tested, self._known, self._update.test.fdr, are_main=round_ < AXIS_ROUND)
        self._list_candidates(cores, [new.position for new in accepted])
        chosen = [cores[new.position] for new in accepted]
        found = with_members(residuals, chosen, [new.nearby for new in accepted], self._sets, self._update.test)
        for new, members in zip(accepted, found, strict=True):
            self._known = self._known.plus(new.activity)
            self._sets.append(replace(members, round=round_, evidence=new.evidence))
        return _Cores([core.profile.genes for core in cores], [core.profile.genes for core in chosen])

    def _list_candidates(self, cores: Sequence[Core], accepted: Sequence[int]) -> None:
        place = {position: place for place, position in enumerate(accepted, len(self._sets))}
        for position, core in enumerate(cores):
            self._candidates.append(Candidate(core.profile.genes, core.status, core.n_searches, place.get(position)))
