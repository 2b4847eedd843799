"""A whole search, from selected counts to a result that is ready to be written."""

from lamb._adata.checks import count_checks, design
from lamb._adata.checks.threshold_advice import advise_on_threshold
from lamb._adata.input import fitting
from lamb._adata.input.selection import Selection
from lamb._adata.messages import listing, warn
from lamb._adata.steps.cuts import support_of_found, with_cuts
from lamb._adata.steps.distortion import without_artefacts
from lamb._adata.steps.searching import Search
from lamb._adata.steps.set_columns import parent_column, top_genes_column
from lamb._adata.steps.twins import fit_found, fit_without_twins
from lamb._adata.store import tables
from lamb._adata.store.additions import Additions
from lamb._adata.store.draft import Draft
from lamb._adata.store.keys import Keys
from lamb._core import logger
from lamb._core.model.scores import activity_scores
from lamb._core.search.results import Findings

#: How many columns per cell the memory check expects of a search: a score and a usage for each of 50 sets.
_USUAL_COLUMNS = 100


def discover(selection: Selection, search: Search, keys: Keys, n_jobs: int | None) -> Draft:
    """Fit the thresholds, check the input, search, and measure the sets in each cell."""
    with fitting.fitted(
        selection,
        n_jobs,
        fewest_genes=min(search.min_size, 4),
        n_sets=_USUAL_COLUMNS,
        covariates=search.covariates or [],
    ) as fit:
        _check_input(fit, search)
        found = search.run(fit)
        if search.method == "refined":
            found, fitted_usages = fit_without_twins(without_artefacts(found, fit), fit)
        else:
            fitted_usages = fit_found(found, fit)
        draft = _draft_of(found, fit, search, keys)
        draft.add(with_cuts(fitted_usages, support_of_found(fit, draft.ids, draft.members)))
    _warn_of_failed_searches(found, search, draft)
    if found.sets:
        logger.info("Found %d coherent sets.", len(found.sets))
    else:
        # This is the right answer for noise, so there is nothing to act on. The level makes it show by default.
        logger.warning("No coherent sets found in %d cells and %d genes.", len(fit.rows), len(fit.genes))
    return draft


def _check_input(fit: fitting.Fitted, search: Search) -> None:
    adata = fit.selection.adata
    count_checks.check_size(fit)
    count_checks.review(fit)
    if search.method == "refined":
        advise_on_threshold(fit)
    design.warn_of_nested(adata, fit.selection.source.batch_key, fit.rows)
    design.note_nested_in_covariates(adata, search.covariates or [], fit.rows)


def _draft_of(found: Findings, fit: fitting.Fitted, search: Search, keys: Keys) -> Draft:
    members = tables.members_table(found.sets, fit.genes)
    draft = Draft(fit, keys, search.params(fit), sets=tables.sets_table(found.sets), members=members)
    described = {
        "top_genes": top_genes_column(fit.selection, draft.ids, members),
        "parent": parent_column(fit, draft.ids, members),
    }
    account = {
        "effective_number": found.effective_number,
        "searches": dict(found.outcomes),
        **tables.candidate_tables(found.candidates, len(found.sets)),
    }
    draft.add(Additions(sets=described, entries=account))
    scores = activity_scores(fit.cells, fit.thresholds.alpha, [found_set.genes for found_set in found.sets])
    draft.add_scores(scores, ids_are_given=False)
    return draft


def _warn_of_failed_searches(found: Findings, search: Search, draft: Draft) -> None:
    if n_unsettled := found.outcomes["max_iter"]:
        warn(
            f"{n_unsettled:,} searches had not settled after max_iter={search.max_iter} updates, and were dropped. "
            "Raise `max_iter`."
        )
    if search.method == "refined" and search.seeds:
        members = set(draft.members["gene"])
        if unused := [", ".join(seed) for seed in search.seeds if members.isdisjoint(seed)]:
            warn(f"No set holds the seeds {listing(unused)}. Test whether they are coherent with lamb.tl.test_sets.")
