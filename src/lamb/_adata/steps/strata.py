"""What tests of groups and of traits share: the cells of each stratum, with their samples, covariates and values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from lamb._adata.input import columns
from lamb._adata.messages import listing, warn
from lamb._adata.steps import samples
from lamb._adata.store import remedies, tables
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
from lamb._core import logger
from lamb._core.stats.measures import Measures
from lamb._core.stats.multiple_testing import adjust_present
from lamb._core.stats.units import Observations, split_by

#: The entry in the column ``test`` for a set of which no gene could be used.
NO_VALUES = "no values"


@dataclass(frozen=True)
class Stratum:
    """Some rows of the AnnData that are tested together. Without `within` there is one, whose name is ""."""

    name: str
    rows: np.ndarray
    covariates: sparse.csr_array
    #: Each cell's sample, numbered from 0 without gaps. None if the cells are the units.
    sample: np.ndarray | None

    def part(self, name: str, cells: np.ndarray) -> "Stratum":
        """Take the cells at these positions."""
        sample = None if self.sample is None else np.unique(self.sample[cells], return_inverse=True)[1]
        return Stratum(name, self.rows[cells], self.covariates[cells], sample)

    def observations(self, result: Result, values: CellValues, depth_bins: np.ndarray | None) -> Observations:
        """Read the sets that have values. Their trend with depth is found within `depth_bins`, if there are any."""
        sets = np.flatnonzero(values.set_has_values)
        array = values.table.to_numpy()[np.ix_(self.rows, sets)]
        tau = result.tau[self.rows]
        if depth_bins is None:
            measures = Measures.plain(array, tau)
        elif values.kind == "scores":
            measures = Measures.of_scores(array, [result.member_rates[s] for s in sets], tau, depth_bins)
        else:
            measures = Measures.of_usages(array, tau, depth_bins)
        return Observations(measures, self.covariates, self.sample)


@dataclass(frozen=True)
class Design:
    """The columns of `obs` that say how a study was laid out."""

    sample_key: str | None
    within: str | None
    covariates: list[str]

    @classmethod
    def of(cls, adata: AnnData, tested: Sequence[str], sample_key: Any, within: Any, covariates: Any) -> Self:
        """Check the user's options, for a test of the columns `tested`."""
        if within is not None:
            columns.column(adata.obs, within, option="within")
        names = columns.column_list("covariates", covariates)
        for option, given in (("within", [within]), ("covariates", names)):
            if repeated := [name for name in tested if name in given]:
                raise ValueError(f"{listing(repeated)} is what is tested. Leave it out of `{option}`.")
        return cls(sample_key, within, names)

    @property
    def units(self) -> str:
        return "cells" if self.sample_key is None else "samples"

    def params(self) -> dict[str, Any]:
        """List the options as they are stored."""
        return {"sample_key": self.sample_key, "within": self.within, "covariates": self.covariates or None}

    def strata(self, adata: AnnData, rows: np.ndarray, is_labelled: np.ndarray) -> Iterator[Stratum]:
        """Yield every stratum of these rows, even if none of its cells can take part.

        `is_labelled` tells, for each cell of the AnnData, whether it has a value in a tested column.
        """
        stratum = np.zeros(adata.n_obs, np.int64)
        names = [""]
        if self.within is not None:
            labels = samples.grouping(adata, self.within, rows, "within")
            stratum[rows] = labels.codes
            names = list(labels.categories)
        rows = rows[is_labelled[rows] & (stratum[rows] >= 0)]
        if self.sample_key is not None:
            rows = columns.labelled_rows(adata, self.sample_key, rows, "sample_key")
        for name in self.covariates:
            rows = columns.labelled_rows(adata, name, rows, "covariates")

        sample = None if self.sample_key is None else samples.sample_codes(adata, self.sample_key, rows).codes
        blocks = [_covariate_columns(adata, name, rows, sample) for name in self.covariates]
        covariates = sparse.hstack([sparse.csr_array((len(rows), 0)), *blocks], format="csr")
        everything = Stratum("", rows, covariates, sample)
        for name, cells in zip(names, split_by(stratum[rows], len(names)), strict=True):
            yield everything.part(name, cells)


def testable_rows(result: Result, values: CellValues) -> np.ndarray:
    """Find the cells that have values and a depth, which the tests correct for. A refit may have had more cells."""
    rows = values.rows[np.isfinite(result.tau[values.rows])]
    if values.ids and len(rows) < len(values.rows):
        call = remedies.call_for("fit_usage(adata, sets=adata, key_added='all_cells')", result.key)
        problem = (
            f"{len(values.rows) - len(rows):,} cells have usages but no depth, because the run left them out, and "
            f"cannot be tested. To test all cells, run {call}, and go on with key='all_cells'."
        )
        if not len(rows):
            raise ValueError(problem)
        warn(problem)
    return rows


def _covariate_columns(adata: AnnData, name: str, rows: np.ndarray, sample: np.ndarray | None) -> sparse.csr_array:
    """Expand a covariate into an indicator for each category, or standardise it if it is a trend."""
    values = columns.column(adata.obs, name).iloc[rows]
    if not len(rows):
        return sparse.csr_array((0, 0))
    if _holds_categories(values, sample):
        codes, categories = columns.labels(values, "covariates")
        logger.info("The covariate %r is read as %d categories.", name, len(categories))
        return sparse.csr_array((np.ones(len(rows)), codes, np.arange(len(rows) + 1)), (len(rows), len(categories)))
    logger.info("The covariate %r is read as a linear trend.", name)
    numbers = values.to_numpy(np.float64)
    return sparse.csr_array(((numbers - numbers.mean()) / (numbers.std() or 1))[:, None])


def _holds_categories(values: pd.Series, sample: np.ndarray | None) -> bool:
    """Tell categories from a trend, as the search does, except for whole numbers that few samples share.

    A dozen donors' ages look like codes among cells. As categories they would leave nothing to test with.
    """
    if not columns.is_categorical(values):
        return False
    if sample is None or not pd.api.types.is_numeric_dtype(values):
        return True
    distinct = np.unique(values.to_numpy(np.float64))
    counts_up = distinct[0] in (0, 1) and (np.diff(distinct) == 1).all()
    is_shared = 2 * len(distinct) <= int(sample.max()) + 1
    return bool(counts_up or is_shared)


def joined_table(values: CellValues, tests: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Make a row for each test and set, with each test's largest effect first, and adjust all p-values together.

    Each test gives its columns in order. A column is one value, or an array over the sets that have values. The
    columns ``set`` and ``pval_adj`` are filled in here.
    """
    shape = (len(tests), len(values.ids))
    grids = {}
    for name, first in tests[0].items():
        entries = [test[name] for test in tests]
        if isinstance(first, np.ndarray):
            grids[name] = np.full(shape, np.nan)
            grids[name][:, values.set_has_values] = entries
        else:
            column = tables.text(entries) if isinstance(first, str) else np.array(entries)
            grids[name] = np.broadcast_to(column[:, None], shape)
    grids["set"] = np.broadcast_to(tables.text(values.ids), shape)
    grids["test"] = np.where(values.set_has_values, grids["test"], NO_VALUES)
    grids["pval_adj"] = adjust_present(grids["pval"].ravel()).reshape(shape)
    order = np.argsort(-grids["effect"], axis=1, kind="stable")
    return tables.table({name: np.take_along_axis(grid, order, axis=1).ravel() for name, grid in grids.items()})


def report_untested(tests: Sequence[dict[str, Any]], subject: str, advice: dict[str, str]) -> None:
    """Warn of the tests that could not run, or refuse if none could.

    `subject` is the column that names what a test is about. `advice` explains each reason in the column ``test``.
    """
    names_by_reason: dict[str, list[str]] = {}
    for test in tests:
        if test["test"] in advice:
            name = f"{test[subject]} in {test['within']}" if test["within"] else test[subject]
            names_by_reason.setdefault(test["test"], []).append(name)
    problems = [f"{listing(names)} cannot be tested: {advice[reason]}" for reason, names in names_by_reason.items()]
    if sum(map(len, names_by_reason.values())) == len(tests):
        raise ValueError(" ".join(problems))
    if problems:
        warn(f"{' '.join(problems)} Their rows are NaN, with the reason in the column 'test'.")
