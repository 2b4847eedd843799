"""A search between its rounds: the sets so far, and the ways to more."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from lamb._core.model.nuisance import remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.search.loop import OUTCOMES
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.climbs import Climbs
from lamb._core.search.refined.cores import Core, settle
from lamb._core.search.refined.known import Known
from lamb._core.search.refined.members import with_members
from lamb._core.search.refined.pairs import Pairs
from lamb._core.search.refined.pool import Pool
from lamb._core.search.refined.seeds import axis_seeds, pair_seeds
from lamb._core.search.refined.selection import accept
from lamb._core.search.refined.update import Update
from lamb._core.search.refined.walks import Walk, first_steps, pool_around, walk_on
from lamb._core.search.results import Candidate, FoundSet


class Settled(NamedTuple):
    """All cores that some walks ended in, and those of them that became sets."""

    cores: list[Core]
    accepted: list[Core]


def genes_of(cores: Sequence[Core]) -> list[np.ndarray]:
    """List each core's genes."""
    return [core.profile.genes for core in cores]


@dataclass
class Rounds:
    """Its `residuals` are given the cores that have been projected out so far."""

    residuals: Residuals
    #: The same in the cells that axes are taken from. Unless there are very many, it is the same object.
    sample: Residuals
    associations: Associations
    pairs: Pairs
    update: Update
    max_iter: int
    seeds: Sequence[np.ndarray]
    known: Known = field(default_factory=Known)
    sets: list[FoundSet] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(OUTCOMES, 0)))

    def remove(self, cores: Sequence[np.ndarray]) -> None:
        """Project out some cores' signals."""
        remove_sets(self.residuals, cores)
        if self.sample is not self.residuals:
            remove_sets(self.sample, cores)

    def in_sample(self) -> Self:
        """Make a search that goes on from here in the sample's cells alone."""
        sample = self.sample
        pairs = replace(self.pairs.given(self.residuals), n_basis=sample.loadings.shape[1])
        options = self.update, self.max_iter, self.seeds
        return type(self)(sample, sample, Associations(sample), pairs, *options, self.known, [*self.sets])

    def walks_from_seeds(self, axes: np.ndarray) -> list[Walk]:
        """Walk from the given seeds, from the ends of some axes, and from the pairs that are still significant."""
        ends, narrow = self.residuals.cells.run_both(partial(axis_seeds, axes), self._pair_seeds)
        broad = first_steps(self.residuals, self.seeds, self.update) + first_steps(self.sample, ends, self.update)
        pool = pool_around(self.residuals, self.associations, self.pairs, narrow, broad)
        starts = pool.positions(narrow), pool.positions([step.genes for step in broad])
        walks, lost = walk_on(pool, *starts, self.update, self.max_iter)
        self.outcomes.update(lost)
        return walks

    def walks_from_climbs(self, residuals: Residuals, climbs: Climbs) -> list[Walk]:
        """Walk from the best climbs."""
        pool = Pool(residuals, self.associations, climbs.genes)
        walks, lost = walk_on(pool, [], climbs.seeds(pool), self.update, self.max_iter)
        self.outcomes.update(lost)
        return walks

    def add_sets(self, round_: int, residuals: Residuals, walks: Sequence[Walk], faint: float = 0) -> Settled:
        """Settle the walks' ends, and add the cores that are accepted as sets."""
        cores, ended = settle(residuals, self.associations, walks, faint, self.max_iter)
        self.outcomes.update(ended)
        tested = [core.profile for core in cores]
        accepted = accept(residuals, tested, self.known, self.update.test.fdr, round_)
        place = {new.position: place for place, new in enumerate(accepted, len(self.sets))}
        for position, core in enumerate(cores):
            self.candidates.append(Candidate(core.profile.genes, core.status, core.n_searches, place.get(position)))

        chosen = [cores[new.position] for new in accepted]
        found = with_members(residuals, chosen, [new.nearby for new in accepted], self.sets, self.update.test)
        for new, members in zip(accepted, found, strict=True):
            self.known = self.known.plus(new.activity)
            self.sets.append(replace(members, round=round_, evidence=new.evidence))
        return Settled(cores, chosen)

    def _pair_seeds(self) -> list[np.ndarray]:
        if self.residuals.loadings.shape[1] > self.pairs.n_basis:
            self.pairs = self.pairs.given(self.residuals)
        return pair_seeds(self.pairs)
