"""The mistakes that would otherwise show only after the search. The first tool checks its own options at once."""

import difflib
import inspect
from argparse import Namespace
from pathlib import Path

import pandas as pd
from anndata import AnnData

import lamb
from lamb._cli.console import warn
from lamb._cli.preparing import gene_table

_MOST_LISTED = 8
#: As in the tools, this many groups are accepted however few the cells. Beyond that, they need two cells on average.
_FEW_GROUPS = 20


def input_paths(options: Namespace) -> list[Path]:
    """List all that the command reads, and refuse what does not exist."""
    files = [getattr(options, "reference", None), options.metadata, *(options.libraries or ())]
    for path in filter(None, files):
        if path.is_dir():
            inside = path / "reference.h5ad"
            remedy = f"Did you mean {str(inside)!r}?" if inside.exists() else "Give a file in its place."
            raise IsADirectoryError(f"{str(path)!r} is a folder. {remedy}")
    paths = [options.input, *filter(None, files)]
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"There is no {str(path)!r}. Check the path.")
    return paths


def check_columns(adata: AnnData, options: Namespace) -> None:
    """Refuse columns that are missing, and groups or samples that cannot be compared."""
    for option in ("groupby", "sample_key", "batch_key", "mask_obs", "covariates", "depth"):
        given = getattr(options, option, None)
        for name in [given] if isinstance(given, str) else given or ():
            if name not in adata.obs:
                raise KeyError(f"The `{option}` column {name!r} is not in the input. {_choices(name, adata.obs)}")
    if options.mask_obs is not None:
        mask = adata.obs[options.mask_obs]
        if pd.api.types.infer_dtype(mask.to_numpy(), skipna=False) != "boolean":
            raise ValueError(f"The --mask-obs column {mask.name!r} must be true or false in every cell. Give another.")
    for option, fewest in (("groupby", 2), ("sample_key", 1)):
        if (name := getattr(options, option)) is not None:
            sizes = _group_sizes(adata, name, options)
            if not fewest <= len(sizes) <= max(sizes.sum() / 2, _FEW_GROUPS):
                raise ValueError(
                    f"The `{option}` column {name!r} has {len(sizes):,} different value{'s' * (len(sizes) != 1)} in "
                    f"{sizes.sum():,} cells. Give a column that divides the cells into groups."
                )
    if options.groupby is not None and options.groupby == options.sample_key:
        raise ValueError("--groupby and --sample-key name one column, so no group has two samples. Give only one.")


def can_test_samples(adata: AnnData, options: Namespace) -> bool:
    """Tell whether there is a sample that is large enough to test the sets in."""
    if options.sample_key is None:
        return False
    fewest = inspect.signature(lamb.tl.set_recurrence).parameters["min_sample_size"].default
    if _group_sizes(adata, options.sample_key, options).max() < fewest:
        warn(f"No sample of {options.sample_key!r} has {fewest} cells, so the sets are not tested within samples.")
        return False
    return True


def check_libraries(adata: AnnData, options: Namespace) -> None:
    """Refuse a library that cannot be read, or that shares no gene with the input."""
    var = gene_table(adata, options)
    names = [*var.index, *var.get(options.gene_symbols, ())]
    known = {_plain(name) for name in names}
    for path in options.libraries or ():
        if path.suffix.lower() == ".h5ad":  # Only the tools read a reference as gene lists.
            continue
        genes = [gene for members in lamb.io.read_sets(path).values() for gene in members]
        if not genes:
            raise ValueError(f"The library {str(path)!r} has no genes. Give a GMT or CSV file of gene lists.")
        if known.isdisjoint(map(_plain, genes)):
            raise ValueError(
                f"The library {str(path)!r} has genes such as {genes[0]!r}, and none is in the input, which has "
                f"{names[0]!r}. Give --gene-symbols a column of var with such names, or give another library."
            )


def _plain(gene: object) -> str:
    """Drop what the tools overlook when they match names: letter case, a sign, and the version of an id."""
    return str(gene).strip().casefold().rstrip("+-−").partition(".")[0]


def _group_sizes(adata: AnnData, name: str, options: Namespace) -> pd.Series:
    values = adata.obs[name]
    if options.mask_obs is not None:
        values = values[adata.obs[options.mask_obs].to_numpy(bool)]
    sizes = values.value_counts()
    return sizes[sizes > 0]


def _choices(name: str, obs: pd.DataFrame) -> str:
    by_lower = {str(column).lower(): repr(column) for column in obs.columns}
    if close := difflib.get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean {by_lower[close[0]]}?"
    if not by_lower:
        return "Its cells have no columns: give them in a table, with --metadata."
    listed = ", ".join(list(by_lower.values())[:_MOST_LISTED])
    return f"Choose from {listed}{' and others' * (len(by_lower) > _MOST_LISTED)}, or add it with --metadata."
