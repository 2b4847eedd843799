"""Study design: which comparisons a run's batches have removed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from lamb._adata.input import columns
from lamb._adata.messages import listing, warn
from lamb._core import logger

#: A column is confounded with the batches if they explain more than this fraction of its variance.
#: That is the fraction of a difference along it that a rate per batch removes.
CONFOUNDED = 0.5


def between_batches(batch: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Compute, for each group, the fraction of its indicator's variance that lies between the batches (R²)."""
    together = sparse.csr_array((np.ones(len(batch)), (codes, batch)))
    sizes = together.sum(axis=1)
    squares_of_grand_mean = sizes**2 / len(batch)
    squares_of_batch_means = together.power(2) @ (1 / np.maximum(np.bincount(batch), 1))
    explained = (squares_of_batch_means - squares_of_grand_mean) / np.maximum(sizes - squares_of_grand_mean, 1e-9)
    # Many small batches explain some of any column by chance.
    chance = (len(np.unique(batch)) - 1) / max(len(batch) - 1, 1)
    return (explained - chance) / max(1 - chance, 1e-9)


def trend_between_batches(batch: np.ndarray, numbers: np.ndarray) -> float:
    """Compute the fraction of a numeric column's variance that lies between the batches (R²)."""
    means = pd.Series(numbers).groupby(batch).transform("mean")
    return float(means.var(ddof=0) / (numbers.var() or 1))


def groupings(adata: AnnData, rows: np.ndarray, most: int) -> Iterator[tuple[str, np.ndarray, list[str]]]:
    """Yield each column of `obs` with at most `most` values in these cells: its name, and `columns.groups` of it."""
    for name in columns.readable_names(adata.obs):
        values = columns.column(adata.obs, name)
        try:
            # The first cells are tried first: a column of measurements already has too many values there.
            if all(values.iloc[some].nunique() <= most for some in (rows[: 4 * most], rows)):
                yield name, *columns.groups(values.iloc[rows])
        except TypeError:  # A column of lists, or of other things that are not labels.
            continue


def nested_columns(adata: AnnData, names: list[str], rows: np.ndarray) -> list[str]:
    """Find the other columns of `obs` whose groups are, more or less, made of whole batches.

    A column with as many values as there are batches is taken for another name for them, unless there are just two.
    """
    batch, batches = columns.batches(adata, names, rows)
    nested = []
    for name, codes, groups in groupings(adata, rows, max(len(batches) - 1, 2)):
        if name in names or len(groups) < 2:
            continue
        labelled = codes >= 0
        if (between_batches(batch[labelled], codes[labelled]) > CONFOUNDED).all():
            nested.append(name)
    return nested


def warn_of_nested(adata: AnnData, batch_key: columns.Columns | None, rows: np.ndarray) -> None:
    """Warn of columns whose differences are removed along with those between the batches."""
    names = columns.column_list("batch_key", batch_key)
    if not names:
        return
    if nested := nested_columns(adata, names, rows):
        warn(
            f"The batches of {listing(names)} are nested in {listing(nested)}, so differences between those groups are "
            "removed from the result too. If you want to study them, run with batch_key=None, or with a batch column "
            "that has every group in each batch."
        )
    else:
        logger.info("All differences between the batches of %s are removed from the result.", listing(names))


def note_nested_in_covariates(adata: AnnData, covariates: list[str], rows: np.ndarray) -> None:
    """Log which columns' differences the search loses with those of a categorical covariate."""
    for name in covariates:
        if columns.is_categorical(columns.column(adata.obs, name).iloc[rows]):
            nested = [other for other in nested_columns(adata, [name], rows) if other not in covariates]
            if nested:
                logger.info(
                    "The covariate %r is nested in %s: the search loses their differences too.", name, listing(nested)
                )
