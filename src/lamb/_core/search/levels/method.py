"""The default method run twice: on zeros, and on levels. The second run only adds to the first."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.stats import rankdata

from lamb._blocks.run.cells import Cells
from lamb._core.model.covariates import Covariates
from lamb._core.model.nuisance import depth_polynomial, remove_depth, remove_sets
from lamb._core.model.residuals import Residuals
from lamb._core.model.scores import activity_scores
from lamb._core.search.levels import constants
from lamb._core.search.levels.fitting import Levels, Zeros
from lamb._core.search.levels.markers import marker_sets
from lamb._core.search.loop import OUTCOMES
from lamb._core.search.overlap import effective_number, jaccard
from lamb._core.search.refined import method as refined
from lamb._core.search.refined.cores import Core
from lamb._core.search.refined.members import with_members
from lamb._core.search.refined.profiles import profiles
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
    """Return the sets that zeros give, unchanged, and after them those from levels that repeat none of these."""
    search = partial(refined.find_sets, test=test, max_iter=max_iter, tightness=tightness)
    first = second = Findings([], 0.0, Counter(dict.fromkeys(OUTCOMES, 0)))
    if (zeros := levels.zeros) is not None:
        given = Covariates(covariates.numbers[zeros.rows], covariates.codes[zeros.rows])
        starts = _among(seeds, zeros.genes)
        first = search(
            zeros.cells, zeros.alpha, seeds=starts, min_size=min_size, covariates=given, max_rounds=max_rounds
        )

    # Outside panels, the genes that are not cut would only give their sets again.
    genes = np.flatnonzero(levels.cut | levels.is_panel)
    least = min_size_on_panel if levels.is_panel else min_size
    if len(genes) >= least:
        part, given = cells.copy(), _with_size(covariates, levels.size)
        part.take_genes(genes)
        found = search(
            part,
            alpha[genes],
            seeds=_among(seeds, genes),
            min_size=least,
            covariates=given,
            max_rounds=min(max_rounds, constants.MOST_ROUNDS),
            # On a panel, the ten best genes of any core would reach into the markers of other types.
            keep_best=least if levels.is_panel else None,
        )
        second = _moved(found, genes)
        if second.sets and not levels.is_panel:
            second = replace(second, sets=_with_all_members(Residuals(cells, alpha), second.sets, given, test))
        elif levels.is_panel and least == 2:
            second = _with_markers(Residuals(cells, alpha), second, levels.cut, given, test)

    repeated = np.full(len(second.sets), -1)
    if zeros is not None:
        if first.sets and second.sets:
            same_genes = constants.SAME_GENES_JACCARD_ON_PANEL if levels.is_panel else constants.SAME_GENES_JACCARD
            repeated = _repeated(first.sets, zeros, second.sets, cells, alpha, same_genes)
        first = _moved(first, zeros.genes)
    found = _joined(first, second, repeated)
    if seeds is not None:
        sets, candidates = refined.holding(seeds, found.sets, found.candidates)
        found = Findings(sets, effective_number([s.genes for s in sets]), found.outcomes, candidates)
    return found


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


def _with_all_members(
    residuals: Residuals, sets: Sequence[FoundSet], covariates: Covariates, test: MultipleTest
) -> list[FoundSet]:
    """Choose the cores' members again, among all genes: the rare markers that go with a program often name it.

    Given a core's signal, the tests of unrelated genes are independent. So Benjamini–Hochberg keeps the rate of false
    members that Benjamini–Yekutieli is asked for, with power that a few hundred deep cells cannot spare.
    """
    test = replace(test, correction="bh") if test.correction == "by" else test
    remove_depth(residuals, covariates)
    n_fixed = residuals.loadings.shape[1]
    grown: list[FoundSet] = []
    for round_ in sorted({s.round for s in sets}):
        if grown:
            remove_sets(residuals, _cores(grown))
        chosen = [s for s in sets if s.round == round_]
        cores = [
            Core(profile, s.status, 0) for s, profile in zip(chosen, profiles(residuals, _cores(chosen)), strict=True)
        ]
        grown += with_members(residuals, cores, grown, residuals.loadings[:, n_fixed:], test, round_)
    return grown


def _with_markers(
    residuals: Residuals, found: Findings, cut: np.ndarray, covariates: Covariates, test: MultipleTest
) -> Findings:
    """Append the pairs of single markers, as a last round."""
    remove_depth(residuals, covariates)
    added = marker_sets(residuals, cut, _cores(found.sets), test)
    candidates = [Candidate(core, "marker", 0, i) for i, core in enumerate(_cores(added), len(found.sets))]
    sets = [*found.sets, *(replace(s, round=_n_rounds(found)) for s in added)]
    return replace(found, sets=sets, candidates=[*found.candidates, *candidates])


def _n_rounds(found: Findings) -> int:
    return max((s.round + 1 for s in found.sets), default=0)


def _cores(sets: Sequence[FoundSet]) -> list[np.ndarray]:
    return [np.sort(s.genes[s.core]) for s in sets]


def _repeated(
    known: Sequence[FoundSet], zeros: Zeros, new: Sequence[FoundSet], cells: Cells, alpha: np.ndarray, same_genes: float
) -> np.ndarray:
    """Find the `known` set that each `new` one repeats, or -1."""
    scores = (
        activity_scores(cells, alpha, _cores(new))[zeros.rows],
        activity_scores(zeros.cells, zeros.alpha, _cores(known)),
    )
    ours, theirs = (values - values.mean(axis=0, dtype=np.float64).astype(np.float32) for values in scores)
    correlation = ours.T @ theirs / np.maximum(np.outer(*(np.linalg.norm(v, axis=0) for v in (ours, theirs))), 1e-12)
    cores = jaccard(_cores(new), [zeros.genes[core] for core in _cores(known)])
    members = jaccard([s.genes for s in new], [zeros.genes[s.genes] for s in known])
    likeness = np.maximum(correlation / constants.SAME_CELLS_CORRELATION, np.maximum(cores, members) / same_genes)
    return np.where(likeness.max(axis=1) >= 1, likeness.argmax(axis=1), -1)


def _joined(first: Findings, second: Findings, repeated: np.ndarray) -> Findings:
    """Append the second search's sets, as further rounds, unless they are `repeated` ones of the first."""
    added = [
        replace(s, round=s.round + _n_rounds(first), by_level=True)
        for s, old in zip(second.sets, repeated, strict=True)
        if old < 0
    ]
    position = np.where(repeated < 0, len(first.sets) + np.cumsum(repeated < 0) - 1, repeated).tolist()
    candidates = [
        c if c.represented_by is None else replace(c, represented_by=position[c.represented_by])
        for c in second.candidates
    ]
    sets = [*first.sets, *added]
    outcomes = Counter({name: first.outcomes[name] + second.outcomes[name] for name in OUTCOMES})
    return Findings(sets, effective_number([s.genes for s in sets]), outcomes, [*first.candidates, *candidates])
