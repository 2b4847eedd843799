"""Options that follow an earlier run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.input.columns import Columns, covariate_names
from lamb._adata.input.counts import find_counts
from lamb._adata.input.selection import Selection, Source, select
from lamb._adata.input.symbols import has_gene_column
from lamb._adata.messages import inherited
from lamb._adata.store.keys import WARNINGS
from lamb._adata.store.result import STORED, Result

#: The options that are taken over from a run as they are. The two masks have rules of their own.
_FOLLOWED = ("layer", "use_raw", "threshold", "min_cells", "batch_key", "depth", "gene_symbols")


def input_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick from a tool's `locals()` the options of a `Source`, except those that were left at `STORED`."""
    names = (*_FOLLOWED, "mask_var", "mask_obs")
    return {name: arguments[name] for name in names if arguments.get(name, STORED) is not STORED}


def source_like(run: Result | None, given: Mapping[str, Any], *, same_subset: bool = False) -> Source:
    """Build the source of a run, with the `given` options in place of its own. Without a run, use the defaults.

    The depths come from the genes that they came from in the run. With `same_subset`, the cells and genes are those
    that the run kept; otherwise all cells take part.
    """
    if run is None:
        return Source(**{"threshold": presets.threshold(), **given})
    stored = {name: run.params[name] for name in _FOLLOWED if run.params.get(name) is not None and name not in given}
    if "layer" in given or given.get("use_raw"):
        stored.pop("layer", None)
        stored.pop("use_raw", None)
    if not has_gene_column(run.adata, stored.get("gene_symbols")):
        stored.pop("gene_symbols", None)  # The symbols may have become the names.
    source = Source(**stored, **given, followed=frozenset(stored), origin=run.key)
    # Going back to the run's own input does not repeat what the run has said of it.
    if same_subset and WARNINGS in run and given.keys().isdisjoint({"layer", "use_raw", "threshold"}):
        source = replace(source, earlier_warnings=tuple(run.table(WARNINGS)["message"]))
    if same_subset and "mask_obs" not in given:
        source = replace(source, mask_obs=np.isfinite(run.tau))
    if "mask_var" in given or run.params.get("mask_var") is None:
        return source
    return _with_genes_of(run, source, same_subset)


def selection_of(run: Result, **given: Any) -> Selection:
    """Select the counts, cells and genes of a run again."""
    return select(run.adata, source_like(run, given, same_subset=True))


def _with_genes_of(run: Result, source: Source, same_subset: bool) -> Source:
    """Follow a run's `mask_var` by the genes' names, since the genes may have been subset or reordered."""
    with source.reading("use_raw" if source.use_raw else "layer"):
        present = find_counts(run.adata, source.layer, source.use_raw).genes
    in_mask = np.asarray(run.genes.get("in_mask", np.ones(len(run.genes), bool)))
    mask = present.isin(run.genes["gene"][in_mask])
    return replace(
        source,
        mask_var=mask if mask.any() else run.params["mask_var"],  # The genes may have been renamed.
        extra_genes=tuple(run.genes["gene"][~in_mask]) if same_subset else (),
        followed=source.followed | {"mask_var"},
    )


def covariates_like(run: Result | None, adata: AnnData, rows: np.ndarray, given: Columns | None = STORED) -> list[str]:
    """List the covariates, by default the run's, after checking them in these rows."""
    if given is not STORED:
        return covariate_names(adata, given, rows)
    if run is None:
        return []
    with inherited("covariates", run.key):
        return covariate_names(adata, run.params.get("covariates"), rows)
