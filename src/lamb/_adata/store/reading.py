"""Reading a stored result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import options
from lamb._adata.input.columns import Columns, column, covariate_names
from lamb._adata.input.counts import find_counts
from lamb._adata.input.selection import Source
from lamb._adata.input.symbols import Symbols, gene_tables, read_symbols
from lamb._adata.lazy import in_memory
from lamb._adata.messages import inherited, listing, warn
from lamb._adata.store.keys import FORMAT, Keys
from lamb._adata.store.tables import insert_labels, ranked_members, text
from lamb._blocks.run.resources import require_memory


class _Stored:
    def __repr__(self) -> str:
        return "<as stored>"


#: The default of options that follow an earlier run, for which None is a value of its own.
STORED: Any = _Stored()
_FOLLOWED = ("layer", "use_raw", "threshold", "min_cells", "batch_key", "depth", "gene_symbols")
_OF_A_SEARCH = ("searches", "candidates", "effective_number")
_SEPARATE_RUNS = (
    "Separate runs cannot be joined, as each has its own sets and scale: search the joined object, or give it one "
    "run's sets with lamb.tl.score_sets or lamb.tl.fit_usage."
)


def is_result(value: object) -> bool:
    """Tell our records from the other entries of `uns`."""
    return isinstance(value, Mapping) and {"format", "params", "left_out"} <= value.keys()


def record(adata: AnnData, key: str, needs: str = "sets") -> Mapping[str, Any]:
    """Return ``uns[key]``, or say what to run to get one that holds `needs`."""
    options.check_adata(adata)
    found = adata.uns.get(key)
    if is_result(found) and found["format"] > FORMAT:
        raise ValueError(
            f"adata.uns[{key!r}] has format {found['format']}, and this lamb reads up to {FORMAT}. Upgrade lamb."
        )
    if not is_result(found) or needs not in found:
        raise KeyError(_why_missing(adata, key, needs))
    return found


def _why_missing(adata: AnnData, key: str, needs: str) -> str:
    found, keys = adata.uns.get(key), Keys(key)
    if "genes" not in found if is_result(found) else keys.scores in adata.obsm or keys.tau in adata.obs.columns:
        return (
            f"adata.uns[{key!r}] is gone or incomplete, as after `concat`, though the cells have results. If they are "
            f"parts of one run, concatenate with uns_merge='first'. {_SEPARATE_RUNS}"
        )
    others = [name for name, value in adata.uns.items() if is_result(value) and needs in value]
    elsewhere = f", or set `key` to {listing(others)}." if others else "."
    if is_result(found) and "sets" in found and needs in _OF_A_SEARCH:
        return (
            f"adata.uns[{key!r}] holds given gene lists, and this needs the sets of a search. Test given lists with "
            f"lamb.tl.test_sets; or run lamb.tl.coherent_sets under another key{elsewhere}"
        )
    call = "lamb.tl.coherent_sets(adata" + (")" if key == "lamb" else f", key_added={key!r})")
    return f"adata.uns[{key!r}] holds no {needs.replace('_', ' ')}. Run {call} first{elsewhere}"


def stored_table(adata: AnnData, key: str, name: str) -> pd.DataFrame:
    """Return a copy of a stored table, whichever reader loaded it."""
    return in_memory(record(adata, key, name)[name]).copy().reset_index(drop=True)


def params(adata: AnnData, key: str) -> dict[str, Any]:
    """Load the options of the run under `key`. There are none if there is no run."""
    options.check_adata(adata)
    return in_memory(dict(record(adata, key, "params")["params"])) if is_result(adata.uns.get(key)) else {}


def symbols(adata: AnnData, key: str, gene_symbols: str | None = STORED) -> Symbols:
    """Find what to call a result's genes: by a column of `var`, by their names (None), or as the run did."""
    used = params(adata, key).get("gene_symbols")
    if used is not None and (gene_symbols is STORED or str(gene_symbols) == used):
        genes = stored_table(adata, key, "genes")  # The record's own copy outlasts subsetting.
        return Symbols(dict(zip(genes["gene"], genes["symbol"], strict=True)))
    return read_symbols(adata, None if gene_symbols is STORED else gene_symbols)


def with_labels(frame: pd.DataFrame, adata: AnnData, key: str) -> pd.DataFrame:
    """Put a column ``label`` after a table's column ``set``, if the result's sets have labels."""
    return insert_labels(frame, set_labels(adata, key))


def gene_lists(adata: AnnData, key: str, core_only: bool = False) -> dict[str, list[str]]:
    """List each set's genes, those of most weight first. Without weights they are in the order of ``members``."""
    lists: dict[str, list[str]] = {name: [] for name in stored_table(adata, key, "sets")["set"]}
    members = ranked_members(stored_table(adata, key, "members"))
    for name, gene, core in zip(members["set"], members["gene"], members["core"], strict=True):
        if core or not core_only:
            lists[name].append(gene)
    return lists


def member_rates(adata: AnnData, key: str) -> list[np.ndarray]:
    """List the rates α of each set's members."""
    alpha = stored_table(adata, key, "genes").set_index("gene")["alpha"].to_dict()
    return [np.array([alpha[gene] for gene in genes]) for genes in gene_lists(adata, key).values()]


def scores(adata: AnnData, key: str) -> pd.DataFrame:
    """Read the cells' scores, with the sets' own names as columns."""
    record(adata, key)
    if (slot := Keys(key).scores) not in adata.obsm:
        raise KeyError(f"adata.obsm[{slot!r}] is gone. Run lamb.tl.score_sets(adata, adata) and use its `key_added`.")
    return _per_cell(adata, key, slot)


def usage(adata: AnnData, key: str, smoothed: bool = False) -> pd.DataFrame:
    """Read the cells' usages, with the sets' own names as columns."""
    record(adata, key)
    slot, tool = (Keys(key).smoothed_usage, "spatial_sets") if smoothed else (Keys(key).usage, "fit_usage")
    if slot not in adata.obsm:
        call = f"lamb.tl.{tool}(adata" + (")" if key == "lamb" else f", key={key!r})")
        raise KeyError(f"adata.obsm has no {slot!r}. Run {call} first.")
    return _per_cell(adata, key, slot)


def _per_cell(adata: AnnData, key: str, slot: str) -> pd.DataFrame:
    """Read a slot of cells × sets, which is a table or an array."""
    if Keys(key).tau in adata.obs.columns:
        tau(adata, key)  # Refuses the cells of another run.
    sets, values = stored_table(adata, key, "sets"), in_memory(adata.obsm[slot])
    wanted = list(sets.get("column", sets["set"]))
    if isinstance(values, pd.DataFrame):
        matches = set(wanted) <= set(values.columns)
        values = values[wanted] if matches and list(values.columns) != wanted else values
    else:
        matches = values.shape[1] == len(wanted)
    if not matches:
        raise ValueError(
            f"The columns of adata.obsm[{slot!r}] are not the {len(wanted):,} sets of adata.uns[{key!r}]. One of them "
            f"was changed, or several results were concatenated. {_SEPARATE_RUNS}"
        )
    require_memory(
        4 * values.size, f"Reading {len(wanted):,} sets in {len(values):,} cells", "Score fewer sets at a time."
    )
    return pd.DataFrame(np.array(values, np.float32), index=adata.obs_names, columns=list(sets["set"]), copy=False)


def cell_values(adata: AnnData, key: str, values: str) -> pd.DataFrame:
    """Return the scores or the usages, as the option `values` says."""
    return {"scores": scores, "usage": usage}[options.choice("values", values, ["scores", "usage"])](adata, key)


def set_labels(adata: AnnData, key: str) -> dict[str, str]:
    """Return each set's label by its name; "" where it has none."""
    sets = stored_table(adata, key, "sets")
    return dict(zip(sets["set"], text(sets["label"]) if "label" in sets else [""] * len(sets), strict=True))


def tau(adata: AnnData, key: str) -> np.ndarray:
    """Read the stored depths, NaN for the cells that were left out. Refuse cells that another run has fitted."""
    found, name = record(adata, key, "genes"), Keys(key).tau
    if name not in adata.obs.columns:
        raise KeyError(
            f"adata.obs[{name!r}] is gone: it was deleted, or `concat` joined this result with cells that have none. "
            "Search again, or score these cells with lamb.tl.score_sets(adata, adata)."
        )
    values = column(adata.obs, name).to_numpy(np.float64, na_value=np.nan)
    fitted = np.isfinite(values)
    own = np.isin(values.astype(np.float32), in_memory(found["depths"])) if "depths" in found else fitted
    if foreign := int((fitted & ~own).sum()):
        raise ValueError(
            f"{foreign:,} of {len(values):,} cells are not from the run in adata.uns[{key!r}]: several results were "
            f"concatenated, or obs[{name!r}] was changed. {_SEPARATE_RUNS}"
        )
    left_out = found["left_out"]
    if (new := int((~fitted).sum() - left_out["masked_cells"] - left_out["empty_cells"])) > 0:
        warn(
            f"{new:,} cells have no result, and are left out: they were concatenated after the run in "
            f"adata.uns[{key!r}]. Search again, or score all cells with lamb.tl.score_sets(adata, adata)."
        )
    return values


def stored_source(adata: AnnData, key: str, *, same_subset: bool = False, **given: Any) -> Source:
    """Build the source of the run under `key`, if there is one, with the options that are not `STORED` in its place.

    The depths come from the genes that they came from in the run. With `same_subset`, the cells and genes are those
    that the run kept; otherwise all cells take part.
    """
    given = {name: value for name, value in given.items() if value is not STORED}
    if not (run := params(adata, key)):
        return Source(**given)
    stored = {name: run[name] for name in _FOLLOWED if run.get(name) is not None and name not in given}
    if "layer" in given or given.get("use_raw"):
        stored = {name: value for name, value in stored.items() if name not in ("layer", "use_raw")}
    if not any(stored.get("gene_symbols") in frame.columns for frame in gene_tables(adata).values()):
        stored.pop("gene_symbols", None)  # The symbols may have become the names.
    source = Source(**stored | given, followed=frozenset(stored), origin=key)
    if same_subset and "mask_obs" not in given:
        source = replace(source, mask_obs=np.isfinite(tau(adata, key)))
    if "mask_var" in given or run.get("mask_var") is None:
        return source

    with source.reading("use_raw" if source.use_raw else "layer"):
        known = find_counts(adata, source.layer, source.use_raw).genes
    genes = stored_table(adata, key, "genes")
    in_mask = np.asarray(genes.get("in_mask", np.ones(len(genes), bool)))
    mask = known.isin(genes["gene"][in_mask])
    return replace(
        source,
        mask_var=mask if mask.any() else run["mask_var"],  # The genes may have been renamed.
        extra_genes=tuple(genes["gene"][~in_mask]) if same_subset else (),
        followed=source.followed | {"mask_var"},
    )


def stored_covariates(adata: AnnData, key: str, rows: np.ndarray, covariates: Columns | None = STORED) -> list[str]:
    """List the covariates, by default those of the run under `key`, once they have proved fit for these rows."""
    with inherited("covariates", key if covariates is STORED else None):
        return covariate_names(
            adata, params(adata, key).get("covariates") if covariates is STORED else covariates, rows
        )
