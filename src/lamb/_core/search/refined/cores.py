"""From the ends of walks to cores: exact updates on all genes, until nothing changes."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from lamb._core.model.residuals import Residuals
from lamb._core.search.loop import Status
from lamb._core.search.refined import constants
from lamb._core.search.refined.associations import Associations
from lamb._core.search.refined.pool import Pool
from lamb._core.search.refined.profiles import Profile, profiles
from lamb._core.search.refined.update import Update
from lamb._core.search.refined.walks import Walk

#: Searches with the same key get the same profile.
_Key = tuple[bytes, bytes]


@dataclass(frozen=True)
class Core:
    """A fixed point of the exact update, or the genes common to a cycle of it."""

    profile: Profile
    status: Status
    n_searches: int


def faint_below(walks: Sequence[Walk]) -> float:
    """Set the shared variance under which a set is faint: min(`FAINT_VARIANCE`, `FAINT_FRACTION` × the largest)."""
    largest = max((found.shared_variance for found in walks), default=0.0)
    return min(constants.FAINT_VARIANCE, constants.FAINT_FRACTION * largest)


def settle(
    residuals: Residuals, associations: Associations, walks: Sequence[Walk], faint: float, max_iter: int
) -> tuple[list[Core], Counter[str]]:
    """Update all walks' ends together, a pass per step; return the distinct cores, and how the searches ended.

    After `GROWING_STEPS` updates genes may only leave, which ends a drift; `_shrink` shortens that. A search ends empty
    if its set is faint and not growing. One that has under `POOLED_FRACTION` of that shared variance on the pool is not
    taken up.
    """
    least = constants.POOLED_FRACTION * faint
    outcomes = Counter(empty=sum(found.n_searches for found in walks if found.shared_variance < least))
    running = [_Search(found, [found.genes]) for found in walks if found.shared_variance >= least]
    cores: dict[_Key, Core] = {}
    while running:
        distinct = {search.key: search for search in running}
        updates: dict[_Key, set[Update]] = defaultdict(set)
        for search in running:
            updates[search.key].add(search.walk.update)
        sets = [search.path[-1] for search in distinct.values()]
        freed = [search.walk.freed for search in distinct.values()]
        steps = dict(zip(distinct, profiles(residuals, sets, partial(_step, updates), freed=freed), strict=True))
        searches, running = running, []
        for search in searches:
            key = search.key
            n_searches = search.walk.n_searches
            profile, successors = steps[key]
            status = search.advance(successors[search.walk.update])
            growing = status is None and len(search.path[-1]) > len(profile.genes)
            if len(search.path[-1]) < 2 or (profile.shared_variance < faint and not growing):
                outcomes["empty"] += n_searches
            elif status:
                outcomes[status] += n_searches
                if len(profile.genes) >= search.walk.update.min_size:
                    met = cores.get(key) or Core(profile, status, 0)
                    cores[key] = replace(met, n_searches=met.n_searches + n_searches)
            elif len(search.path) > max_iter:
                outcomes["max_iter"] += n_searches
            else:
                running.append(search)
        _shrink(residuals, associations, [search for search in running if search.can_shrink_on_pool])
    return sorted(cores.values(), key=lambda core: core.profile.genes.tolist()), outcomes


@dataclass
class _Search:
    walk: Walk
    path: list[np.ndarray]
    cycled: bool = False

    @property
    def key(self) -> _Key:
        return _key(self.path[-1], self.walk.freed)

    @property
    def can_shrink_on_pool(self) -> bool:
        """Whether it has just stopped growing."""
        return len(self.path) == constants.GROWING_STEPS + 2 and not self.cycled

    def advance(self, genes: np.ndarray) -> Status | None:
        """Move on to the update's result, or say how the search has ended at its present set."""
        if self.cycled:
            return "cycle"
        if len(self.path) > constants.GROWING_STEPS:
            genes = np.intersect1d(genes, self.path[-1])
        loop = next((self.path[i:] for i, seen in enumerate(self.path) if np.array_equal(seen, genes)), [])
        if len(loop) == 1:
            return "fixed_point"
        self.cycled = bool(loop)
        self.path.append(reduce(np.intersect1d, loop, genes))
        return None


def _shrink(residuals: Residuals, associations: Associations, searches: list[_Search]) -> None:
    """Let loose genes leave on a pool of the sets' own genes, where a step needs no pass."""
    by_direction = defaultdict(list)
    for search in searches:
        by_direction[id(search.walk.freed)].append(search)
    for group in by_direction.values():
        sets = [search.path[-1] for search in group]
        genes = np.unique(np.concatenate(sets))
        if len(genes) <= constants.POOL_GENES:
            pool = Pool(residuals, associations, genes, group[0].walk.freed)
            for search, start in zip(group, pool.positions(sets), strict=True):
                search.path[-1] = genes[pool.shrunk(search.walk.update, start)]


class _Step(NamedTuple):
    profile: Profile
    successors: dict[Update, np.ndarray]


def _step(updates: dict[_Key, set[Update]], profile: Profile) -> _Step:
    return _Step(profile, {update: update(profile) for update in updates[_key(profile.genes, profile.freed)]})


def _key(genes: np.ndarray, freed: np.ndarray | None) -> _Key:
    return genes.tobytes(), b"" if freed is None else freed.tobytes()
