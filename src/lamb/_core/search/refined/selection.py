"""Which of a round's cores become sets: strongest first, each judged given the sets before it.

A core is dropped if it has the genes of a set before it, if it blends two tighter cores, if it has no activity of its
own, or if it fails the core test.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from lamb._core.arrays import set_matrix
from lamb._core.model.residuals import Residuals
from lamb._core.search.refined import constants
from lamb._core.search.refined.background import is_background
from lamb._core.search.refined.contest import Contest, Rivals
from lamb._core.search.refined.echoes import beyond_curves, join_two_echoes
from lamb._core.search.refined.evidence import Evidence, Hypothesis, core_tests
from lamb._core.search.refined.known import Activity, Known, activities_of
from lamb._core.search.refined.profiles import Profile, without_own_terms

#: The round that searches given the axes. The sets of the rounds before it are the main ones.
AXIS_ROUND = 2


@dataclass(frozen=True)
class Accepted:
    """A core that passed, by its position among the round's."""

    position: int
    activity: Activity
    #: −log₁₀ of how many sets as coherent chance would give.
    evidence: float
    #: Whether each gene is within its reach, also given its rivals.
    nearby: np.ndarray


@dataclass(frozen=True)
class _Entry:
    """A core on the shortlist, and what it is tested against."""

    position: int
    rivals: Rivals
    #: The set before it that it follows most closely, if it follows any.
    parent: Activity | None
    #: The fraction of its variance that a second set before it explains.
    by_second_set: float = field(compare=False)


def accept(residuals: Residuals, cores: Sequence[Profile], known: Known, fdr: float, round_: int) -> list[Accepted]:
    """Find the cores that are new beside the `known` sets and one another, strongest first."""
    if not cores:
        return []
    judge = _Judge(residuals, cores, known, fdr, round_)
    # A core that fails its tests stops shadowing weaker ones, so the shortlist is made again without it.
    while True:
        shortlist = judge.shortlist()
        if judge.all_pass(shortlist):
            return judge.accepted(shortlist)


def _tightness(core: Profile) -> float:
    """Measure how clearly each gene belongs: in a weak core, its z is in proportion to this."""
    return core.cohesion * np.sqrt(len(core.genes) - 1)


class _Judge:
    def __init__(self, residuals: Residuals, cores: Sequence[Profile], known: Known, fdr: float, round_: int) -> None:
        self._residuals = residuals
        self._cores = cores
        self._known = known
        self._fdr = fdr
        self._are_main = round_ < AXIS_ROUND
        self._contest = Contest(residuals, cores)
        self._evidence: dict[_Entry, float] = {}
        self._beyond_curves: dict[tuple[Activity, Activity], float] = {}
        self._is_coherent = np.ones(len(cores), bool)
        is_old = self._contest.lies_inside([activity.core for activity in known.activities])
        # The last rounds are for small programs, which a broad and loose core would swallow as its variants.
        strength = [_tightness(core) if round_ > AXIS_ROUND else core.shared_variance for core in cores]
        strongest_first = sorted(range(len(cores)), key=lambda i: -strength[i])
        self._standing = [position for position in strongest_first if not is_old[position]]
        activities = activities_of([cores[position] for position in self._standing], residuals)
        self._activities = dict(zip(self._standing, activities, strict=True))

    def shortlist(self) -> list[_Entry]:
        """Keep each core that stands beside those kept before it, by the rules that need no pass over the cells."""
        entries: list[_Entry] = []
        known = self._known
        free = np.ones(self._residuals.cells.n_genes, bool)
        for activity in known.activities:
            free[activity.core] = False
        is_variant = np.zeros(len(self._cores), bool)
        for position in self._standing:
            if is_variant[position] or self._contest.is_blend(position, self._is_coherent):
                continue
            core = self._cores[position]
            activity = self._activities[position]
            # Two types that exclude each other go together once all other types are projected out.
            if activity.variance < constants.MARGINAL_COHESION * core.cohesion:
                continue
            # A background falls where any strong set rises, so every set may explain it.
            either_sign = is_background(core, self._residuals.sensitivity, free)
            if either_sign:
                own = known.unexplained_by_all(activity)
            else:
                own = known.unexplained(activity, constants.EXPLAINING_SETS)
            if own < constants.OWN_VARIANCE:
                continue
            rivals = self._contest.rivals(position, [entry.position for entry in entries], either_sign=either_sign)
            by_second_set = known.unexplained(activity, 1) - known.unexplained(activity, constants.EXPLAINING_SETS)
            entries.append(_Entry(position, rivals, known.parent(activity), by_second_set))
            known = known.plus(activity)
            free[core.genes] = False
            is_variant |= self._contest.variants[position]
        return entries

    def all_pass(self, shortlist: list[_Entry]) -> bool:
        """Run the tests that need a pass, and strike out the cores that fail them."""
        untested = [entry for entry in shortlist if entry not in self._evidence]
        # Those that have passed beside other rivals seldom fail, so they wait until the shortlist stands.
        has_passed = {entry.position for entry in self._evidence}
        newcomers = [entry for entry in untested if entry.position not in has_passed]
        return self._pass(newcomers) and self._pass([entry for entry in untested if entry.position in has_passed])

    def _pass(self, untested: list[_Entry]) -> bool:
        echoes = self._echoes(untested)
        others = [entry for entry in untested if entry not in echoes]
        for entry, test in zip(others, self._core_tests(others), strict=True):
            self._is_coherent[entry.position] = test.log_chance <= np.log(self._fdr)
            if self._is_coherent[entry.position] and test.robust_z > self._least_robust_z(entry):
                self._evidence[entry] = -test.log_chance / np.log(10)
        failed = {entry.position for entry in untested if entry not in self._evidence}
        self._standing = [position for position in self._standing if position not in failed]
        return not failed

    def accepted(self, entries: list[_Entry]) -> list[Accepted]:
        """Describe the entries that have passed."""
        given_rivals = [self._contest.given(entry.position, entry.rivals) for entry in entries]
        found = []
        for entry, profile in zip(entries, without_own_terms(given_rivals, self._residuals), strict=True):
            activity = self._activities[entry.position]
            found.append(Accepted(entry.position, activity, self._evidence[entry], activity.reach & profile.reach()))
        return found

    def _core_tests(self, entries: list[_Entry]) -> list[Evidence]:
        """Test that each core's best genes are independent given the basis and its rivals."""
        if not entries:
            return []
        rivals = sorted({rival for entry in entries for rival in entry.rivals})
        hypotheses = []
        for entry in entries:
            core = self._cores[entry.position]
            best = core.genes[np.sort(np.argsort(-core.association[core.genes])[: constants.TESTED_GENES])]
            slopes = np.zeros((len(best), len(rivals)))
            slopes[:, [rivals.index(rival) for rival in entry.rivals]] = self._contest.slopes(best, entry.rivals)
            hypotheses.append(Hypothesis(best, slopes, core.freed, self._trusted(entry)))
        genes = set_matrix([self._cores[position].genes for position in rivals], self._residuals.cells.n_genes)
        return core_tests(self._residuals, hypotheses, self._residuals.signals(genes))

    def _trusted(self, entry: _Entry) -> float:
        """Find the fraction of a core's cohesion that is more than the projections may have left."""
        core = self._cores[entry.position]
        is_picked = entry.parent is not None and entry.parent.surrounds(core.genes)
        removed = max(self._activities[entry.position].variance - core.cohesion, 0)
        left = removed * (constants.LEFT_IN_PICKED if is_picked else constants.LEFT_BY_PROJECTION)
        return max(1 - left / max(core.cohesion, 1e-12), 0)

    def _least_robust_z(self, entry: _Entry) -> float:
        """Set the bar for a core that was picked from the m genes that follow a known set: √(2 log m).

        Where a set is active, its genes vary more than the model says, and its rare ones meet by chance. Such a core
        must beat the largest z that so many genes give, with a variance that is taken from the cells. The part of its
        cohesion that the parent's curves explain does not count towards that z.
        """
        core = self._cores[entry.position]
        sizes = [np.count_nonzero(known.follows) for known in self._known.activities if known.surrounds(core.genes)]
        if not sizes:
            return -np.inf
        counted = 1.0
        if entry.parent and entry.parent.surrounds(core.genes):
            activity = self._activities[entry.position]
            own_variance = self._beyond_curves[activity, entry.parent] * activity.variance
            counted = own_variance / max(core.cohesion, own_variance)
        return float(np.sqrt(2 * np.log(max(sizes))) / counted)

    def _echoes(self, entries: list[_Entry]) -> set[_Entry]:
        """Find the cores that have no activity of their own once curves of their parent's count too."""
        pairs = {entry: (self._activities[entry.position], entry.parent) for entry in entries if entry.parent}
        new = [pair for pair in pairs.values() if pair not in self._beyond_curves]
        self._beyond_curves.update(zip(new, beyond_curves(self._residuals, new), strict=True))
        echoes = {entry for entry, pair in pairs.items() if self._is_echo(*pair, entry.by_second_set)}
        others = {entry: (self._cores[entry.position], pairs[entry][1]) for entry in pairs if entry not in echoes}
        return echoes.union(compress(others, join_two_echoes(self._residuals, list(others.values()), self._known)))

    def _is_echo(self, activity: Activity, parent: Activity, by_second_set: float) -> bool:
        own = self._beyond_curves[activity, parent]
        if not parent.surrounds(activity.core):
            # Curves also explain most of a true type that lies between two others. But that has genes of its own.
            may_be_a_type = self._are_main and np.count_nonzero(~parent.follows[activity.core]) > 1
            return own < (constants.OWN_VARIANCE_OF_TYPE if may_be_a_type else constants.OWN_VARIANCE)
        # The genes that two sets share follow curves of both, so what a second set explains counts too.
        return own < constants.OWN_VARIANCE or own - by_second_set < constants.OWN_VARIANCE_OF_SHARED
