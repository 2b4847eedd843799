"""Testing the sets' values along traits."""

from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.messages import warn
from lamb._adata.steps import samples, strata
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
from lamb._core.stats.linear_model import CONFOUNDED
from lamb._core.stats.measures import Evidence
from lamb._core.stats.traits import CONSTANT_TRAIT, Association, Trait
from lamb._core.stats.units import FEWEST_CELLS, TOO_FEW_CELLS, TOO_FEW_SAMPLES

#: A column whose values repeat in this many cells on average looks like a property of samples.
_CELLS_PER_VALUE = 50


def associate_traits(result: Result, values: CellValues, names: list[str], design: strata.Design) -> pd.DataFrame:
    """Make the table of `lamb.tl.associate_sets`."""
    adata = result.adata
    rows = strata.testable_rows(result, values)
    has_a_trait = np.zeros(adata.n_obs, bool)
    for name in names:
        has_a_trait |= np.isfinite(samples.ordered_values(adata, name, "keys"))
    all_strata = list(design.strata(adata, rows, has_a_trait))
    fewest_cells = 0 if design.within is None else FEWEST_CELLS

    tests = []
    for name in names:
        numbers = samples.ordered_values(adata, name, "keys")
        associations = [_associate(result, values, numbers, stratum, fewest_cells) for stratum in all_strata]
        for stratum, association in zip(all_strata, associations, strict=True):
            tests.append(_columns(name, stratum.name, association))
        if any(np.isfinite(association.evidence.pval).any() for association in associations):
            if design.sample_key is None:
                _warn_if_of_samples(name, numbers[rows])
            warn_if_erased(result, values, name, numbers=numbers)
    strata.report_untested(tests, "key", _advice(design))
    return strata.joined_table(values, tests)


def _associate(
    result: Result, values: CellValues, numbers: np.ndarray, stratum: strata.Stratum, fewest_cells: int
) -> Association:
    """Test one trait in one stratum. `numbers` has its value in each cell of the AnnData."""
    stratum = stratum.part(stratum.name, np.flatnonzero(np.isfinite(numbers[stratum.rows])))
    numbers = numbers[stratum.rows]
    unknown = Evidence.unknown(values.set_has_values.sum())
    if len(numbers) < fewest_cells:
        return Association(TOO_FEW_CELLS, unknown, "", 0)
    if len(np.unique(numbers)) < 2:
        return Association(CONSTANT_TRAIT, unknown, "", 0)
    trait = Trait.of(numbers, stratum.sample)
    association = trait.test(stratum.observations(result, values, None))
    if association.evidence.follows_depth:
        # The corrected measures are slow to compute, and count only now.
        return trait.test(stratum.observations(result, values, trait.bins))
    return association


def _warn_if_of_samples(name: str, numbers: np.ndarray) -> None:
    known = numbers[np.isfinite(numbers)]
    n_values = len(np.unique(known))
    if n_values * _CELLS_PER_VALUE <= len(known):
        warn(
            f"{name!r} has only {n_values} different values. If it describes donors or samples, give `sample_key`: "
            "with cells as units, any difference between samples is significant."
        )


def _columns(name: str, stratum: str, association: Association) -> dict[str, Any]:
    return {
        "set": "",
        "key": name,
        "effect": association.evidence.effect,
        "pval": association.evidence.pval,
        "pval_adj": np.nan,
        "units": association.units,
        "n": association.n,
        "within": stratum,
        "test": association.test,
    }


def _advice(design: strata.Design) -> dict[str, str]:
    """Explain each reason for which a trait can go untested."""
    cells = "3 cells" if design.within is None else f"{FEWEST_CELLS} cells of the stratum"
    remedy = "Choose another column, or add data."
    if design.covariates:
        remedy = f"Each covariate or category uses up one more of the {design.units}: give fewer `covariates`. {remedy}"
    return {
        CONSTANT_TRAIT: "a trait must vary among the cells for which it is known. Choose another column.",
        TOO_FEW_CELLS: f"a trait must be known for at least {cells}. {remedy}",
        TOO_FEW_SAMPLES: (
            f"a trait that differs mostly between the samples of {design.sample_key!r} must be known for at least 3 "
            f"samples, and any other must vary within at least 2 samples of {FEWEST_CELLS} cells or more. {remedy}"
        ),
        CONFOUNDED: "the `covariates` alone determine the trait, so they are confounded. Give fewer `covariates`.",
    }
