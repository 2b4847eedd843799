"""Testing the sets' values between groups of cells."""

import numpy as np
import pandas as pd

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.messages import listing, unknown, warn
from lamb._adata.steps import samples
from lamb._adata.store import tables
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
from lamb._core.stats import comparison
from lamb._core.stats.multiple_testing import adjust_present


def compare_groups(
    result: Result, values: CellValues, groupby: str, references: list[str], sample_key: str | None
) -> pd.DataFrame:
    """Make the table of `lamb.tl.rank_sets_groups`."""
    rows = samples.testable_rows(result, values)
    groups = samples.grouping(result.adata, groupby, rows)
    labelled = groups.codes >= 0
    rows = rows[labelled]
    groups = groups[labelled]
    sides = _sides(list(groups.categories), references, groupby)
    sample = None if sample_key is None else samples.sample_codes(result.adata, sample_key, rows).codes

    differences: dict[str, list[comparison.Difference]] = {group: [] for group in sides}
    for measures in samples.measures(result, values, rows, groups.codes):
        found = comparison.compare_groups(measures, groups.codes, sample, list(sides.values()))
        for group, difference in zip(sides, found, strict=True):
            differences[group].append(difference)
    _report_small_groups(differences, "cells" if sample_key is None else "samples")
    warn_if_erased(result, values, groupby)

    joined = pd.concat(_ranked(group, values.table.columns, chunks) for group, chunks in differences.items())
    table = tables.table(dict(joined.items()))
    table["pval_adj"] = adjust_present(table["pval"].to_numpy(np.float64))
    return table


def _sides(names: list[str], references: list[str], groupby: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Pair each group that is not a reference with what it is compared to, as masks over the groups."""
    if len(names) < 2:
        raise ValueError(f"`groupby` column {groupby!r} has only the group {names[0]!r}. Comparing needs two or more.")
    masks = dict(zip(names, np.eye(len(names), dtype=bool), strict=True))
    if references == ["rest"]:
        return {name: (mask, ~mask) for name, mask in masks.items()}
    for name in references:
        if name not in masks:
            raise unknown("reference", name, names, f"adata.obs[{groupby!r}]")
    is_reference = np.isin(names, references)
    if is_reference.all() or not is_reference.any():
        raise ValueError(f"`reference` must name at least one group of {groupby!r}, and leave one to compare with it.")
    return {name: (mask, is_reference) for name, mask in masks.items() if name not in references}


def _report_small_groups(differences: dict[str, list[comparison.Difference]], units: str) -> None:
    too_small = [group for group, (first, *_) in differences.items() if min(first.n, first.n_reference) < 2]
    if not too_small:
        return
    problem = f"{listing(too_small)} cannot be tested: each side needs two {units}."
    if len(too_small) == len(differences):
        raise ValueError(f"{problem} Merge groups, or add data.")
    warn(f"{problem} Their rows are NaN.")


def _ranked(group: str, sets: pd.Index, chunks: list[comparison.Difference]) -> pd.DataFrame:
    """Join one group's chunks of sets, the most active set first."""
    joined = {
        field: value if np.ndim(value) == 0 else np.concatenate([getattr(chunk, field) for chunk in chunks])
        for field, value in vars(chunks[0]).items()
    }
    return pd.DataFrame({"group": group, "set": sets, **joined}).sort_values("effect", ascending=False, kind="stable")
