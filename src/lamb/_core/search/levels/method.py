"""The default method run twice: on zeros, and on levels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
from scipy.stats import rankdata

from lamb._blocks.run.cells import Cells
from lamb._core.model.covariates import Covariates
from lamb._core.model.nuisance import depth_polynomial, remove_depth, remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.search.levels import constants
from lamb._core.search.levels.fitting import Levels
from lamb._core.search.levels.markers import marker_sets
from lamb._core.search.levels.repeats import not_repeated
from lamb._core.search.loop import OUTCOMES
from lamb._core.search.refined import method as refined
from lamb._core.search.refined.cores import Core
from lamb._core.search.refined.known import activities_of
from lamb._core.search.refined.members import with_members
from lamb._core.search.refined.profiles import Profile, profiles, without_own_terms
from lamb._core.search.refined.selection import AXIS_ROUND
from lamb._core.search.results import Candidate, Findings, FoundSet
from lamb._core.stats.multiple_testing import MultipleTest


def find_sets(
    cells: Cells,
    alpha: np.ndarray,
    levels: Levels,
    *,
    seeds: Sequence[np.ndarray] | None,
    test: MultipleTest,
    min_size: int,
    min_size_on_panel: int,
    max_iter: int,
    covariates: Covariates,
    tightness: float,
    max_rounds: int,
) -> Findings:
    """Return the sets that zeros give, and after them those from levels. A program that both find is there once."""
    search = partial(refined.find_sets, test=test, max_iter=max_iter, tightness=tightness)
    found = Findings.of([], Counter(dict.fromkeys(OUTCOMES, 0)), [])
    if (zeros := levels.zeros) is not None:
        given = Covariates(covariates.numbers[zeros.rows], covariates.codes[zeros.rows])
        starts = _among(seeds, zeros.genes)
        found = search(
            zeros.cells, zeros.alpha, seeds=starts, min_size=min_size, covariates=given, max_rounds=max_rounds
        )
        found = _moved(found, zeros.genes)

    # Outside panels, the genes that are not cut would only give their sets again.
    genes = np.flatnonzero(levels.cut | levels.is_panel)
    least = min_size_on_panel if levels.is_panel else min_size
    if len(genes) >= least:
        given = _with_size(covariates, levels.size)
        searched = cells.copy()
        searched.take_genes(genes)
        by_level = search(
            searched,
            alpha[genes],
            seeds=_among(seeds, genes),
            min_size=least,
            covariates=given,
            max_rounds=min(max_rounds, constants.MOST_ROUNDS),
            # On a panel, the ten best genes of any core would reach into the markers of other types.
            keep_best=least if levels.is_panel else None,
        )
        by_level = _moved(by_level, genes)
        has_markers = levels.is_panel and least == 2
        if by_level.sets or has_markers:
            residuals = Residuals(cells, alpha)
            remove_depth(residuals, given)
            if has_markers:
                by_level = _with_markers(residuals, by_level, levels.cut, test)
            found = _joined(found, by_level)
            kept = not_repeated(residuals, found, is_panel=levels.is_panel)
            if not levels.is_panel:
                found = _with_all_members(residuals, found, kept, test)
            found = found.only(kept)
    return found if seeds is None else refined.holding(seeds, found)


def _among(seeds: Sequence[np.ndarray] | None, genes: np.ndarray) -> list[np.ndarray] | None:
    """Locate the seeds among some of the genes."""
    if seeds is None:
        return None
    return [places for seed in seeds if len(places := np.flatnonzero(np.isin(genes, seed)))]


def _moved(found: Findings, genes: np.ndarray) -> Findings:
    """Turn positions among some of the genes into positions among all."""
    sets = [replace(s, genes=genes[s.genes]) for s in found.sets]
    return replace(found, sets=sets, candidates=[replace(c, genes=np.sort(genes[c.genes])) for c in found.candidates])


def _with_size(covariates: Covariates, size: np.ndarray) -> Covariates:
    """Add a polynomial in the rank of the cells' sizes, along which all cut genes miss the count model alike."""
    terms = depth_polynomial(2 * rankdata(size.astype(np.float32)) / len(size) - 1, len(size))[:, 1:]
    return replace(covariates, numbers=np.hstack([covariates.numbers, terms], dtype=np.float32))


def _with_markers(residuals: Residuals, found: Findings, cut: np.ndarray, test: MultipleTest) -> Findings:
    """Append the pairs of single markers, as a last round."""
    added = marker_sets(residuals, cut, _cores(found.sets), test)
    candidates = [Candidate(core, "marker", 0, i) for i, core in enumerate(_cores(added), len(found.sets))]
    sets = [*found.sets, *(replace(s, round=_n_rounds(found)) for s in added)]
    return Findings.of(sets, found.outcomes, [*found.candidates, *candidates])


def _joined(first: Findings, second: Findings) -> Findings:
    """Append the sets from levels to those from zeros, as further rounds."""
    added = [replace(s, round=s.round + _n_rounds(first), by_level=True) for s in second.sets]
    candidates = [
        c if c.represented_by is None else replace(c, represented_by=len(first.sets) + c.represented_by)
        for c in second.candidates
    ]
    outcomes = Counter({name: first.outcomes[name] + second.outcomes[name] for name in OUTCOMES})
    return Findings.of([*first.sets, *added], outcomes, [*first.candidates, *candidates])


def _with_all_members(residuals: Residuals, found: Findings, kept: list[int], test: MultipleTest) -> Findings:
    """Choose the members of the sets from levels again, among all genes: rare markers often name a program.

    Given a core's signal, the tests of unrelated genes are independent. So Benjamini–Hochberg keeps the rate of false
    members that Benjamini–Yekutieli is asked for, with power that a few hundred deep cells cannot spare.
    """
    test = replace(test, correction="bh") if test.correction == "by" else test
    from_zeros = [one for one in found.sets if not one.by_level]
    from_levels = found.sets[len(from_zeros) :]
    # The search on levels has not seen the cell types that only zeros show. Their genes are no members.
    # Only the `kept` ones count: any other is a set from levels again, and would take away that set's own genes.
    types = [one for position, one in enumerate(from_zeros) if one.round < AXIS_ROUND and position in kept]
    given_types = residuals.copy()
    remove_sets(given_types, _cores(types))
    with_types = iter(without_own_terms(profiles(given_types, _cores(from_levels)), given_types))

    grown: list[FoundSet] = []
    for round_, of_round in groupby(from_levels, lambda one: one.round):
        remove_sets(residuals, [one.core_genes for one in grown if one.round == grown[-1].round])
        chosen = list(of_round)
        tested = profiles(residuals, _cores(chosen))
        cores = [Core(profile, one.status, 0) for one, profile in zip(chosen, tested, strict=True)]
        nearby = [
            activity.reach & _beyond_types(profile, next(with_types))
            for profile, activity in zip(tested, activities_of(tested, residuals), strict=True)
        ]
        for old, new in zip(chosen, with_members(residuals, cores, nearby, grown, test), strict=True):
            grown.append(replace(new, round=round_, by_level=True, evidence=old.evidence))
    return Findings.of([*from_zeros, *grown], found.outcomes, found.candidates)


def _beyond_types(plain: Profile, given_types: Profile) -> np.ndarray:
    """Mark the genes that are within a core's reach also given the types.

    Where the types leave little cohesion, noise decides that. So a gene gets the benefit of the doubt, unless it is
    more associated than the core's own genes, and would lead the set.
    """
    doubt = np.sqrt(given_types.variance) * (plain.association < plain.cohesion)
    return replace(given_types, association=given_types.association + doubt).reach(given_types.cohesion)


def _n_rounds(found: Findings) -> int:
    return max((s.round + 1 for s in found.sets), default=0)


def _cores(sets: Sequence[FoundSet]) -> list[np.ndarray]:
    return [s.core_genes for s in sets]
