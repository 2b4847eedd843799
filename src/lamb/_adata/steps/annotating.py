"""Labels and flags for a stored result's sets."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.genesets.parsing import GeneSets
from lamb._adata.genesets.universes import Family
from lamb._adata.input.columns import Columns, column_list
from lamb._adata.input.symbols import Symbols, has_gene_column
from lamb._adata.steps import flags
from lamb._adata.steps.labels import label_columns, named_after_term, own_labels, significant_terms, well_matched
from lamb._adata.store.additions import Additions
from lamb._adata.store.result import STORED, Result
from lamb._adata.store.tables import leading_genes
from lamb._core import logger


def annotate(
    result: Result,
    *,
    libraries: GeneSets | None,
    labels: Mapping[str, str | None] | pd.Series | None,
    batch_key: Columns | None,
    gene_symbols: str | None,
    max_pval: float,
) -> Additions:
    """See `lamb.tl.annotate_sets`."""
    own = own_labels(result.sets, labels)
    earlier = _earlier_options(result)
    if gene_symbols is STORED:
        gene_symbols = earlier.get("gene_symbols")
    if batch_key is STORED:
        candidates = (column_list("batch_key", earlier.get("batch_key")), ["batch"])
        batch_key = next((names for names in candidates if names and set(names) <= set(result.adata.obs.columns)), None)

    run = Family.read(result.adata, result.key, "adata", gene_symbols)
    symbols = result.symbols(gene_symbols)
    if libraries is None and "terms" in result:
        terms = result.of_present_sets(result.table("terms"))
    else:
        library = None if libraries is None else Family.read(libraries, result.key, "libraries", STORED)
        terms = significant_terms(run, library, max_pval, ranked="association" in result.members)

    found = [
        *flags.gene_flags(result.members, pd.Index(run.genes), symbols(run.genes)),
        *flags.score_flags(result, batch_key),
    ]
    joined_flags, evidence = flags.flag_tables(found, result.ids)
    # Lists of markers often hold such classes, and would give their cell type's name to an artefact.
    takes_term = well_matched(terms) - flags.of_one_class(found)
    named = label_columns(result.sets, _symbol_lists(result, result.members, symbols), terms, own, takes_term)
    logger.info(
        "%d of %d sets have a term, and %d a flag.", terms["set"].nunique(), len(result.ids), evidence["set"].nunique()
    )
    used = {"batch_key": column_list("batch_key", batch_key), "gene_symbols": gene_symbols}
    return Additions(
        sets=named | {"flags": joined_flags},
        entries={
            "terms": terms,
            "flag_evidence": evidence,
            "annotate_sets": {name: value for name, value in used.items() if value},
        },
    )


def refreshed_labels(result: Result, members: pd.DataFrame) -> dict[str, np.ndarray]:
    """Renew the labels that are a set's first genes, for `members` with new weights. Terms and own labels stay."""
    if not {"auto_label", "term"} <= set(result.sets) or "terms" not in result:
        return {}
    gene_symbols = _earlier_options(result).get("gene_symbols")
    if not has_gene_column(result.adata, gene_symbols):
        gene_symbols = STORED  # The column was dropped since.
    genes = _symbol_lists(result, members, result.symbols(gene_symbols))
    own = own_labels(result.sets, None)
    return label_columns(result.sets, genes, result.table("terms"), own, named_after_term(result.sets))


def stored_terms(reference: Result, ids: list[str]) -> Additions:
    """Copy what libraries said of a reference's sets, for a result that has the same sets."""
    if "terms" not in reference:
        return Additions()
    sets = reference.sets.set_index("set").loc[ids]
    columns = {name: sets[name].to_numpy() for name in ("term", "term_pval_adj") if name in sets}
    return Additions(sets=columns, entries={"terms": reference.of_present_sets(reference.table("terms"))})


def _earlier_options(result: Result) -> dict[str, Any]:
    return result.params | result.mapping("annotate_sets")


def _symbol_lists(result: Result, members: pd.DataFrame, symbols: Symbols) -> dict[str, list[str]]:
    return {name: symbols(genes) for name, genes in leading_genes(result.ids, members).items()}
