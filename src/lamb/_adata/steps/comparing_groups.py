"""Testing the sets' values between groups of cells."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.input.text import decoded
from lamb._adata.messages import unknown, warn
from lamb._adata.steps import samples, strata
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
from lamb._core.stats.comparison import Comparison, Difference
from lamb._core.stats.linear_model import CONFOUNDED
from lamb._core.stats.units import FEWEST_CELLS, TOO_FEW_CELLS, TOO_FEW_SAMPLES

REST = "rest"
#: These ratios of the sides' cells mark a screen: a guide beside its controls, and a guide beside all other cells.
#: The second is higher, because ordinary cell types are small beside the rest too, and truly vary less in many sets.
_SCREEN_RATIO = 10
_SCREEN_RATIO_TO_REST = 100


def read_reference(reference: Any) -> str | list[str]:
    """Read the option `reference` as text. A list of one stays a list only where that tells a group from the rest."""
    if isinstance(reference, str | bytes) or not isinstance(reference, Iterable):
        return str(decoded(reference))
    names = [str(decoded(name)) for name in reference]
    return names[0] if len(names) == 1 and names != [REST] else names


def compare_groups(
    result: Result, values: CellValues, groupby: str, reference: str | list[str], design: strata.Design
) -> pd.DataFrame:
    """Make the table of `lamb.tl.rank_sets_groups`."""
    rows = strata.testable_rows(result, values)
    groups = samples.grouping(result.adata, groupby, rows)
    group_of_cell = np.full(result.adata.n_obs, -1)
    group_of_cell[rows] = groups.codes
    is_tested, is_reference = _roles(list(groups.categories), reference, groupby)
    comparison = Comparison(
        is_tested=is_tested,
        is_reference=is_reference,
        fewest_cells=0 if design.within is None else FEWEST_CELLS,
        pooled_from_ratio=_pooled_from_ratio(values, design, against_rest=bool(is_reference.all())),
        # The plain comparison keeps the p-values of earlier releases, which err on the safe side.
        at_any_depth=not design.covariates,
    )

    tests_by_group: dict[str, list[dict[str, Any]]] = {name: [] for name in groups.categories[is_tested]}
    for stratum in design.strata(result.adata, rows, group_of_cell >= 0):
        group = group_of_cell[stratum.rows]
        differences = comparison.run(stratum.observations(result, values, group), group)
        for name, difference in zip(tests_by_group, differences, strict=True):
            tests_by_group[name].append(_columns(name, stratum.name, difference))
    tests = [test for of_group in tests_by_group.values() for test in of_group]
    strata.report_untested(tests, "group", _advice(design))
    warn_if_erased(result, values, groupby)
    return strata.joined_table(values, tests)


def _pooled_from_ratio(values: CellValues, design: strata.Design, *, against_rest: bool) -> float:
    """Choose where to guard against skew. Samples' means have little, unless they are fractions of called cells."""
    if values.kind == "calls":
        return 1
    if design.sample_key is not None:
        return np.inf
    if design.covariates:
        return 1
    # The plain comparison keeps the p-values of earlier releases, except in screens, where they were far too small.
    return _SCREEN_RATIO_TO_REST if against_rest else _SCREEN_RATIO


def _roles(names: list[str], reference: str | list[str], groupby: str) -> tuple[np.ndarray, np.ndarray]:
    """Tell which groups are tested, and which are pooled as the reference."""
    if len(names) < 2:
        raise ValueError(f"`groupby` column {groupby!r} has only the group {names[0]!r}. Comparing needs two or more.")
    if reference == REST and REST in names:
        warn(
            f"`groupby` column {groupby!r} has a group 'rest', but reference='rest' means all other groups. To compare "
            "with that group, give reference=['rest']. If you did mean all others, rename the group."
        )
    if reference == REST or (reference == [REST] and REST not in names):
        every_group = np.ones(len(names), bool)
        return every_group, every_group
    references = [reference] if isinstance(reference, str) else reference
    for name in references:
        if name not in names:
            raise unknown("reference", name, names, f"adata.obs[{groupby!r}]")
    is_reference = np.isin(names, references)
    if is_reference.all() or not is_reference.any():
        raise ValueError(f"`reference` must name at least one group of {groupby!r}, and leave one to compare with it.")
    return ~is_reference, is_reference


def _columns(group: str, stratum: str, difference: Difference) -> dict[str, Any]:
    return {
        "group": group,
        "set": "",
        "effect": difference.evidence.effect,
        "mean": difference.mean,
        "mean_reference": difference.mean_reference,
        "n": difference.n,
        "n_reference": difference.n_reference,
        "t": difference.evidence.t,
        "pval": difference.evidence.pval,
        "pval_adj": np.nan,
        "within": stratum,
        "test": difference.test,
    }


def _advice(design: strata.Design) -> dict[str, str]:
    """Explain each reason for which a group can go untested."""
    cells = "two cells" if design.within is None else f"{FEWEST_CELLS} cells of the stratum"
    remedy = "Merge groups, or add data." if design.within is None else "Merge groups or strata, or add data."
    if design.covariates:
        remedy = f"Each covariate or category uses up one more of the {design.units}: give fewer `covariates`. {remedy}"
    return {
        TOO_FEW_CELLS: f"each side needs {cells}. {remedy}",
        TOO_FEW_SAMPLES: f"each side needs two samples. {remedy}",
        CONFOUNDED: "the `covariates` alone tell the two sides apart, so they are confounded. Give fewer `covariates`.",
    }
