"""The rounds that find subtle programs, which whatever else varies drowns out in the first two.

Round 2 projects out every axis that is left, whether or not a set stands for it. It searches from each axis given the
others, and then from climbs given them all. An axis also takes with it the small programs that lie partly on it. So the
later rounds put the cores that the axes led to in their place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lamb._core.model.nuisance import remove_sets
from lamb._core.search.refined.axes import leading_axes, remove_axes
from lamb._core.search.refined.climbs import Climbs
from lamb._core.search.refined.rounds import Rounds, genes_of
from lamb._core.search.refined.seeds import ends_of
from lamb._core.search.refined.selection import AXIS_ROUND
from lamb._core.search.refined.walks import Walk


class _Step(NamedTuple):
    """The cores that one step of a search projected out first, and those that it then accepted."""

    round: int
    given: list[np.ndarray]
    accepted: list[np.ndarray]


@dataclass(frozen=True)
class _Route:
    """The way that a search took."""

    axes: np.ndarray
    #: The cores that were accepted from the axes, each with the position of its axis.
    from_axes: list[tuple[np.ndarray, int]]
    steps: list[_Step]


def find_subtle_sets(rounds: Rounds, max_rounds: int) -> None:
    """Add the sets of round 2 and on. With very many cells, search a sample, and test what it gives in all."""
    if rounds.sample is rounds.residuals:
        _search(rounds, max_rounds)
        return
    route = _search(rounds.in_sample(), max_rounds)
    rounds.sample = rounds.residuals  # This frees the sample.
    if route.from_axes or any(step.accepted for step in route.steps):
        _follow(rounds, route)


def _search(rounds: Rounds, max_rounds: int) -> _Route:
    given_axes = rounds.residuals.copy()
    axes = leading_axes(given_axes)
    directions = remove_axes(given_axes, axes.clear)
    walks = _unwalked(rounds, list(ends_of(axes.clear)), [*directions, *directions])
    settled = rounds.add_sets(AXIS_ROUND, given_axes, walks)
    axis_of = {direction.tobytes(): position for position, direction in enumerate(directions)}
    from_axes = [(core.profile.genes, axis_of[np.asarray(core.profile.freed).tobytes()]) for core in settled.accepted]
    # An axis's core counts even if it was not accepted: a search drifts to whatever is not projected out.
    stand_ins = genes_of(settled.cores)
    given = genes_of(settled.accepted)
    del settled

    remove_sets(given_axes, given)
    climbs = Climbs(given_axes, axes.doubtful)
    walks = rounds.walks_from_climbs(given_axes, climbs)
    steps = [_Step(AXIS_ROUND, given, genes_of(rounds.add_sets(AXIS_ROUND, given_axes, walks).accepted))]
    del given_axes

    given = stand_ins + steps[0].accepted
    for round_ in range(AXIS_ROUND + 1, max_rounds):
        rounds.remove(given)
        walks = rounds.walks_from_seeds(axes.clear[:, :0])
        # Climbs are costly, and seldom succeed where those of the round before found nothing.
        if from_axes or steps[-1].accepted:
            walks += rounds.walks_from_climbs(rounds.residuals, climbs)
        steps.append(_Step(round_, given, genes_of(rounds.add_sets(round_, rounds.residuals, walks).accepted)))
        given = steps[-1].accepted
        if not given:
            break
    return _Route(axes.clear, from_axes, steps)


def _follow(rounds: Rounds, route: _Route) -> None:
    """Take the same steps, and start each only from the cores that it is known to give."""
    residuals = rounds.residuals.copy()
    directions = remove_axes(residuals, route.axes)
    cores = [genes for genes, _ in route.from_axes]
    rounds.add_sets(AXIS_ROUND, residuals, _unwalked(rounds, cores, [directions[axis] for _, axis in route.from_axes]))
    for step in route.steps:
        if step.round > AXIS_ROUND:
            residuals = rounds.residuals
        remove_sets(residuals, step.given)
        rounds.add_sets(step.round, residuals, _unwalked(rounds, step.accepted, [None] * len(step.accepted)))


def _unwalked(rounds: Rounds, sets: Sequence[np.ndarray], freed: Sequence[np.ndarray | None]) -> list[Walk]:
    """Pass sets on to the exact update without a walk."""
    return [Walk(genes, np.inf, rounds.update, 1, direction) for genes, direction in zip(sets, freed, strict=True)]
