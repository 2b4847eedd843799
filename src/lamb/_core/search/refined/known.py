"""The accepted cores, and how much of another core's activity they explain.

A core's signal measures its activity with noise. The mean ψ over pairs of different genes has none of that noise:
within a core it is the variance of the activity, and between two cores the covariance. So activities can be regressed
on one another, however few genes measure them. All of this is marginal: given only depth and the covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lamb._blocks.bits.block import spans
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined import constants
from lamb._core.search.refined.profiles import Profile, marginal, without_own_terms

#: This many cores share one read of the loadings.
_CORES_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Activity:
    """A core, as later ones are compared with it."""

    core: np.ndarray
    #: Every gene's marginal association with the core.
    association: np.ndarray
    #: The marginal cohesion.
    variance: float
    #: Whether each gene is within the core's reach.
    reach: np.ndarray
    #: Whether each gene is within its reach, or changes with it by a like fold. A rare one can, and still have a low ψ.
    follows: np.ndarray

    def surrounds(self, genes: np.ndarray) -> bool:
        """Tell whether nearly all of some genes follow this activity."""
        return bool(np.count_nonzero(self.follows[genes]) >= constants.PICKED_INSIDE * len(genes))


def activities_of(tested: Sequence[Profile], residuals: Residuals) -> list[Activity]:
    """Describe the cores of some profiles."""
    jobs = [tested[part] for part in spans(len(tested), _CORES_AT_ONCE)]
    return [activity for job in residuals.cells.run_each(partial(_activities, residuals), jobs) for activity in job]


def _activities(residuals: Residuals, tested: Sequence[Profile]) -> list[Activity]:
    found = []
    for plain, given in zip(marginal(tested, residuals), without_own_terms(tested, residuals), strict=True):
        # A gene that is merely absent from an earlier set's cells goes with the core only given that set.
        reach = given.reach() & plain.reach(min(plain.cohesion, given.cohesion))
        shifts = plain.association / residuals.sensitivity
        follows = reach | (shifts >= constants.FOLLOWING_SHIFT * np.median(shifts[plain.genes]))
        association = plain.association.astype(np.float32)
        found.append(Activity(plain.genes, association, max(plain.cohesion, 1e-12), reach, follows))
    return found


class Known:
    """The activities of some sets, and their correlations."""

    def __init__(self) -> None:
        self.activities: list[Activity] = []
        self._correlations = np.empty((0, 0))
        # All cores end to end: each gene, the position of its core, and its weight in a correlation with that core.
        self._genes = np.empty(0, np.int64)
        self._owners = np.empty(0, np.int64)
        self._weights = np.empty(0)

    def plus(self, activity: Activity) -> "Known":
        """Return these and one more."""
        size = len(activity.core)
        count = len(self.activities)
        more = Known()
        more.activities = [*self.activities, activity]
        more._correlations = np.ones((count + 1, count + 1))
        more._correlations[:-1, :-1] = self._correlations
        more._correlations[-1, :-1] = more._correlations[:-1, -1] = self.correlations(activity)
        more._genes = np.append(self._genes, activity.core)
        more._owners = np.append(self._owners, np.full(size, count))
        more._weights = np.append(self._weights, np.full(size, 1 / (size * np.sqrt(activity.variance))))
        return more

    def correlations(self, activity: Activity) -> np.ndarray:
        """Correlate an activity with each of these."""
        terms = activity.association[self._genes] * self._weights
        return np.bincount(self._owners, terms, len(self.activities)) / np.sqrt(activity.variance)

    def parent(self, activity: Activity) -> Activity | None:
        """Find the known activity that another follows most closely, if it follows any well enough to be its echo."""
        correlations = self.correlations(activity)
        if correlations.max(initial=0) < constants.PARENT_CORRELATION:
            return None
        return self.activities[correlations.argmax()]

    def unexplained(self, activity: Activity, most: int) -> float:
        """Find the fraction of an activity's variance that no sum of a few known ones explains.

        Two cell types that exclude each other predict each other, and yet are two programs. So only activities that
        rise with this one count. They are chosen in turn, each for what those before it leave.
        """
        correlations = self.correlations(activity)
        left = np.maximum(correlations, 0)
        chosen: list[int] = []
        while len(chosen) < most and left.max(initial=0) > 0:
            chosen.append(int(left.argmax()))
            left = np.where(left > 0, left - left.max() * self._correlations[chosen[-1]], 0)
        return self._left_by(chosen, correlations)

    def unexplained_by_all(self, activity: Activity) -> float:
        """Do the same with all known activities, whether they rise or fall with this one."""
        return self._left_by(list(range(len(self.activities))), self.correlations(activity))

    def _left_by(self, chosen: list[int], correlations: np.ndarray) -> float:
        values, vectors = np.linalg.eigh(self._correlations[np.ix_(chosen, chosen)])
        # These are estimates: a direction in which the known activities hardly differ would explain anything.
        explained = (vectors.T @ correlations[chosen]) ** 2 / np.maximum(values, constants.LEAST_EIGENVALUE)
        return float(1 - explained.sum())
