"""Testing the sets' values along numeric traits."""

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.messages import listing, warn
from lamb._adata.steps import samples
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
from lamb._blocks.bits.block import spans
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.traits import FEWEST_UNITS, Trait

#: A column whose values repeat in this many cells on average looks like a property of samples.
_CELLS_PER_VALUE = 50
_SETS_AT_ONCE = 16


def associate_traits(result: Result, values: CellValues, names: list[str], sample_key: str | None) -> pd.DataFrame:
    """Make the table of `lamb.tl.associate_sets`."""
    testable = samples.testable_rows(result, values)
    tables = []
    untested = []
    for name in names:
        numbers = samples.trait_values(result.adata, name, "keys")
        rows = testable[np.isfinite(numbers[testable])]
        trait = _trait(result.adata, name, numbers, rows, sample_key)
        effect = pval = np.full(len(values.ids), np.nan)
        if trait is None:
            untested.append(name)
        elif values.ids:
            effect, pval = _test(result, values, trait, rows)
            warn_if_erased(result, values, name, numeric=True)
        columns = {
            "set": values.table.columns,
            "key": name,
            "effect": effect,
            "pval": pval,
            "pval_adj": np.nan,
            "units": trait.units if trait else "",
            "n": trait.n_units if trait else 0,
        }
        tables.append(pd.DataFrame(columns).sort_values("effect", ascending=False, kind="stable"))
    if untested:
        units = "cells" if sample_key is None else f"samples of {sample_key!r}"
        problem = (
            f"{listing(untested)} cannot be tested: a trait must vary, and be known for at least {FEWEST_UNITS} "
            f"{units}."
        )
        if len(untested) == len(names):
            raise ValueError(f"{problem} Choose another column, or add data.")
        warn(f"{problem} Their rows are NaN.")

    table = pd.concat(tables, ignore_index=True)
    table["pval_adj"] = adjust_present(table["pval"].to_numpy(np.float64))
    return table


def _test(result: Result, values: CellValues, trait: Trait, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute each set's effect and p-value. Only a trait that follows depth needs the depth-corrected measures."""
    if trait.follows(result.tau[rows]):
        chunks = samples.measures(result, values, rows, trait.strata)
    else:
        array = values.table.to_numpy()
        chunks = (array[rows, some_sets, None] for some_sets in spans(len(values.ids), _SETS_AT_ONCE))
    found = [trait.test(measures) for measures in chunks]
    effect = np.concatenate([chunk.effect for chunk in found])
    pval = np.concatenate([chunk.pval for chunk in found])
    return effect, pval


def _trait(adata: AnnData, name: str, numbers: np.ndarray, rows: np.ndarray, sample_key: str | None) -> Trait | None:
    """Prepare a column's values in some rows for testing; None if they cannot be tested."""
    sample = None if sample_key is None else samples.sample_codes(adata, sample_key, rows).codes
    n_values = len(np.unique(numbers[rows]))
    if n_values < 2:
        return None
    if sample is None and n_values * _CELLS_PER_VALUE <= len(rows):
        warn(
            f"{name!r} has only {n_values} different values. If it describes donors or samples, give `sample_key`: "
            "with cells as units, any difference between samples is significant."
        )
    trait = Trait.of(numbers[rows], sample)
    return trait if trait.n_units >= FEWEST_UNITS else None
