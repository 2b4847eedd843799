"""The test-and-update loop, for many searches at once."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lamb._blocks.run.progress import progress_bar

#: How a core came about. A marker's pair does not come from a search: see `lamb._core.search.levels.markers`.
Status = Literal["fixed_point", "cycle", "marker"]
OUTCOMES = ("fixed_point", "cycle", "empty", "max_iter")


@dataclass(frozen=True)
class End:
    """Where some searches ended: one set of genes for a fixed point, several for a cycle."""

    sets: list[np.ndarray]
    n_searches: int

    @property
    def status(self) -> Status:
        return "fixed_point" if len(self.sets) == 1 else "cycle"


def search(
    update: Callable[[list[np.ndarray]], list[np.ndarray]],
    seeds: Sequence[np.ndarray],
    n_genes: int,
    max_iter: int,
    leaders: Callable[[list[np.ndarray]], Sequence[int]] | None = None,
) -> tuple[list[End], Counter[str]]:
    """Update each seed until a set repeats; return the distinct ends, and how many searches had each outcome.

    All searches advance together, one call of `update` a step, and no set is updated twice, so searches that
    meet share the rest of the way. A lone gene has no test against itself and is kept through its update.
    `leaders` names, for each set of a step, the set that it follows from there, which merges similar searches.
    """
    gene_type = np.min_scalar_type(n_genes)

    def key(genes: np.ndarray) -> bytes:
        return np.sort(genes).astype(gene_type).tobytes()

    def genes_of(state: bytes) -> np.ndarray:
        return np.frombuffer(state, gene_type)

    # A state is a set's sorted genes as bytes, which can be hashed. The empty set ends a search.
    starts = [key(seed) for seed in seeds]
    successor: dict[bytes, bytes] = {}
    leader: dict[bytes, bytes] = {}
    frontier = list(dict.fromkeys(starts))
    with progress_bar("Searching", unit="sets") as bar:
        for _ in range(max_iter):
            if not frontier:
                break
            if leaders is not None:
                ahead = [frontier[i] for i in leaders([genes_of(state) for state in frontier])]
                leader.update(zip(frontier, ahead, strict=True))
                frontier = list(dict.fromkeys(ahead))
            sets = [genes_of(state) for state in frontier]
            for state, old, new in zip(frontier, sets, update(sets), strict=True):
                new = np.union1d(old, new) if len(old) == 1 else new
                successor[state] = key(new) if len(new) > 1 else b""
            bar.update(len(frontier))
            following = dict.fromkeys(successor[state] for state in frontier)
            frontier = [state for state in following if state and state not in successor]

    outcomes: Counter[str] = Counter(dict.fromkeys(OUTCOMES, 0))
    reached: Counter[tuple[bytes, ...]] = Counter()
    for start in starts:
        outcome, loop = _follow(start, successor, leader, max_iter)
        outcomes[outcome] += 1
        if loop:
            reached[loop] += 1
    ends = [End([genes_of(state).astype(np.int64) for state in loop], count) for loop, count in reached.items()]
    return ends, outcomes


def _follow(
    state: bytes, successor: dict[bytes, bytes], leader: dict[bytes, bytes], max_iter: int
) -> tuple[str, tuple[bytes, ...]]:
    """Follow one search to its outcome, and to the states that it ends in, the largest first."""
    path: dict[bytes, int] = {}
    for _ in range(max_iter):
        if state not in successor:
            if state not in leader:
                break
            state = leader[state]
        path.setdefault(state, len(path))
        state = successor[state]
        if not state:
            return "empty", ()
        if state in path:
            loop = sorted(list(path)[path[state] :], key=lambda member: (-len(member), member))
            outcome = "fixed_point" if len(loop) == 1 else "cycle"
            return outcome, tuple(loop)
    return "max_iter", ()
