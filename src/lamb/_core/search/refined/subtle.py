"""The rounds that find subtle programs, which whatever else varies drowns out in the first two.

Round 2 projects out every axis that is left, whether or not a set stands for it. It searches from each axis given the
others, and then from climbs given them all. An axis also takes with it the small programs that lie partly on it. So the
later rounds put the cores that the axes led to in their place.
"""

from dataclasses import dataclass

import numpy as np

from lamb._core.model.nuisance import remove_sets
from lamb._core.search.refined import constants
from lamb._core.search.refined.axes import leading_axes, remove_axes
from lamb._core.search.refined.rounds import Rounds, genes_of
from lamb._core.search.refined.seeds import ends_of
from lamb._core.search.refined.selection import AXIS_ROUND
from lamb._core.search.refined.walks import Walk


@dataclass(frozen=True)
class _Route:
    """What a search projected out, and the cores that it accepted at each step."""

    axes: np.ndarray
    #: Each core with the position of its axis.
    from_axes: list[tuple[np.ndarray, int]]
    from_climbs: list[np.ndarray]
    #: The cores that stood in for the axes.
    stand_ins: list[np.ndarray]
    later_rounds: list[list[np.ndarray]]


def find_subtle_sets(rounds: Rounds, max_rounds: int) -> None:
    """Add the sets of round 2 and on. With very many cells, search a sample, and test what it gives in all."""
    if rounds.residuals.cells.n_cells <= constants.SEEDING_CELLS:
        _search(rounds, max_rounds)
        return
    route = _search(rounds.on_seeding_cells(), max_rounds)
    if route.from_axes or route.from_climbs or route.later_rounds:
        _follow(rounds, route)


def _search(rounds: Rounds, max_rounds: int) -> _Route:
    given_axes = rounds.residuals.copy()
    axes = leading_axes(given_axes)
    directions = remove_axes(given_axes, axes.clear)
    ends = zip(ends_of(axes.clear), [*directions, *directions], strict=True)
    settled = rounds.add_sets(AXIS_ROUND, given_axes, [_start(rounds, genes, freed) for genes, freed in ends])
    axis_of = {direction.tobytes(): position for position, direction in enumerate(directions)}
    from_axes = [(core.profile.genes, axis_of[np.asarray(core.profile.freed).tobytes()]) for core in settled.accepted]
    # An axis's core counts even if it was not accepted: a search drifts to whatever is not projected out.
    stand_ins = genes_of(settled.cores)

    remove_sets(given_axes, genes_of(settled.accepted))
    walks = rounds.walks_from_climbs(given_axes, axes.doubtful)
    from_climbs = genes_of(rounds.add_sets(AXIS_ROUND, given_axes, walks).accepted)
    del given_axes, settled

    later_rounds: list[list[np.ndarray]] = []
    cores = stand_ins + from_climbs
    for round_ in range(AXIS_ROUND + 1, max_rounds):
        remove_sets(rounds.residuals, cores)
        walks = rounds.walks_from_seeds(axes.clear[:, :0])
        # Climbs are costly, and seldom succeed where those of the round before found nothing.
        if from_axes or from_climbs or later_rounds:
            walks += rounds.walks_from_climbs(rounds.residuals, axes.doubtful)
        cores = genes_of(rounds.add_sets(round_, rounds.residuals, walks).accepted)
        if not cores:
            break
        later_rounds.append(cores)
    return _Route(axes.clear, from_axes, from_climbs, stand_ins, later_rounds)


def _follow(rounds: Rounds, route: _Route) -> None:
    """Take the same steps, and start each only from the cores that it is known to give."""
    given_axes = rounds.residuals.copy()
    directions = remove_axes(given_axes, route.axes)
    walks = [_start(rounds, genes, directions[axis]) for genes, axis in route.from_axes]
    remove_sets(given_axes, genes_of(rounds.add_sets(AXIS_ROUND, given_axes, walks).accepted))
    walks = [_start(rounds, genes) for genes in route.from_climbs]
    cores = route.stand_ins + genes_of(rounds.add_sets(AXIS_ROUND, given_axes, walks).accepted)
    del given_axes

    for round_, starts in enumerate(route.later_rounds, AXIS_ROUND + 1):
        remove_sets(rounds.residuals, cores)
        walks = [_start(rounds, genes) for genes in starts]
        cores = genes_of(rounds.add_sets(round_, rounds.residuals, walks).accepted)


def _start(rounds: Rounds, genes: np.ndarray, freed: np.ndarray | None = None) -> Walk:
    """Pass genes on to the exact update without a walk."""
    return Walk(genes, np.inf, rounds.update, 1, freed)
