"""Columns of `obs` and `var` as masks, groups and covariates."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from lamb._adata.input.text import MISSING_AS_TEXT, names_of, without_bytes
from lamb._adata.messages import unknown, warn
from lamb._core.model.covariates import Covariates

Mask: TypeAlias = str | np.ndarray | pd.Series | Sequence[bool]
#: The name of a column of `obs`, or several.
Columns = str | Sequence[str]
#: A column of whole numbers can hold the codes of groups only if each value has this many cells on average.
_CELLS_PER_CODE = 10
#: With up to this many distinct values, it is then read as codes.
_FEW_CODES = 20
#: With up to this many, it is read as codes if hardly any value is rare. Beyond that, they must also start at 0 or 1.
_MANY_CODES = 200
#: A value is rare in fewer cells than this, and "hardly any" is this fraction of the values.
_RARE_CODE_CELLS = 3
_RARE_CODE_FRACTION = 0.05
#: This many groups are accepted however few the cells. Beyond that, a group needs two cells on average.
_FEW_GROUPS = 20


def column(frame: Any, name: str, place: str = "adata.obs", option: str | None = None) -> pd.Series:
    """Read one column, also of a lazy table, with text in place of bytes. `option` is the argument that named it."""
    if not isinstance(name, str):
        subject = f"`{option}`" if option else "This option"
        raise TypeError(
            f"{subject} takes the name of one column of {place}, as a string, not a {type(name).__name__}. "
            "Put the values in a column, and give its name."
        )
    if name not in frame.columns:
        raise unknown(f"`{option}` column" if option else "column", name, frame.columns, place)
    values = frame[name] if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory()[name]
    if isinstance(values, pd.DataFrame):
        raise ValueError(
            f"{place} has several columns named {name!r}. Keep the first of each name: "
            f"`{place} = {place}.loc[:, ~{place}.columns.duplicated()]`."
        )
    return without_bytes(values)


def readable_names(frame: Any) -> list[str]:
    """List the columns that `column` can read, for a look through all of them: those with a name of their own."""
    return [name for name in pd.Index(frame.columns).drop_duplicates(keep=False) if isinstance(name, str)]


def factorised(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Give a code to each distinct value of any column, even one of lists. Missing values get a code too."""
    return pd.factorize(values.astype(str) if values.dtype == object else values, use_na_sentinel=False)


def column_list(option: str, value: Any) -> list[str]:
    """Read an option that names no column of `obs`, one, or several."""
    if value is None:
        return []
    is_one_thing = isinstance(value, str | pd.Series | pd.Categorical | pd.DataFrame)
    names = [value] if is_one_thing else np.ravel(np.array(value, object))
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"`{option}` takes the name of a column of adata.obs, or a list of names, not a {type(value).__name__} "
            "of values. Put the values in a column, and give its name."
        )
    return list(dict.fromkeys(map(str, names)))


def mask(option: str, value: Any, names: pd.Index, frames: dict[str, Any]) -> np.ndarray:
    """Resolve a mask over `names`, given as an array, a Series or the name of a column in the first frame that has it.

    Names that the mask's frame lacks, as when `.raw` has more genes than `var`, are left out.
    """
    if value is None:
        return np.ones(len(names), bool)
    if isinstance(value, str):
        holders = [place for place, frame in frames.items() if value in frame.columns]
        place = next(iter(holders or frames))
        value = column(frames[place], value, place, option)
    names = names_of(names)
    index = _index_of_mask(option, value, [*(names_of(frame.index) for frame in frames.values()), names])
    values = np.asarray(value)
    if pd.api.types.infer_dtype(values, skipna=False) != "boolean":
        raise ValueError(
            f"`{option}` must hold only True and False, with nothing missing. "
            "Build it with a comparison or with `.isin()`, and fill missing values."
        )
    values = values.astype(bool)
    return values if index.equals(names) else np.asarray(names.isin(index[values]))


def _index_of_mask(option: str, value: Any, indexes: list[pd.Index]) -> pd.Index:
    """Find the names that a mask's values belong to: its own, or those of the last of `indexes` with its length."""
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        own = names_of(value.index)
        if any(own.equals(known) or (own.is_unique and known.isin(own).all()) for known in indexes):
            return own
        raise ValueError(
            f"`{option}` is a Series whose index lacks some of the AnnData's names. "
            "Reindex it with fill_value=False, or pass its values."
        )
    shape = np.shape(value)
    for known in reversed(indexes):
        if shape == (len(known),):
            return known
    raise ValueError(f"`{option}` has shape {shape}. Give one True or False for each of {len(indexes[-1]):,} names.")


def complete(adata: AnnData, name: str, rows: np.ndarray, option: str) -> pd.Series:
    """Read some rows of an `obs` column, each of which must have a value."""
    values = column(adata.obs, name, option=option).iloc[rows]
    is_infinite = values.isin([np.inf, -np.inf])
    if n_missing := int((values.isna() | is_infinite).sum()):
        has_value = f"np.isfinite(adata.obs[{name!r}])" if is_infinite.any() else f"adata.obs[{name!r}].notna()"
        raise ValueError(
            f"`{option}` column {name!r} has missing or infinite values in {n_missing:,} cells. Fill them in, or keep "
            f"the cells with `{has_value}`: subset the AnnData, or give that as `mask_obs` if the function takes one."
        )
    return values


def lacks_label(values: pd.Series) -> np.ndarray:
    """Tell which cells have no label, also where a conversion has left text such as "nan" in its place."""
    return (values.isna() | values.isin([np.inf, -np.inf, *MISSING_AS_TEXT])).to_numpy()


def labelled_rows(adata: AnnData, name: str, rows: np.ndarray, option: str) -> np.ndarray:
    """Keep those of some rows that have a label in a column of `obs`, and warn of the others.

    This is for tools that can do without some cells, such as the doublets to which genotypes gave no donor.
    """
    missing = lacks_label(column(adata.obs, name, option=option).iloc[rows])
    if len(rows) and missing.all():
        raise ValueError(f"`{option}` column {name!r} labels none of the cells that take part. Choose another.")
    if missing.any():
        warn(
            f"`{option}` column {name!r} has no value in {missing.sum():,} of {len(rows):,} cells, which are left "
            "out. To use them, fill in their labels."
        )
    return rows[~missing]


def categorical(values: pd.Series) -> pd.Categorical:
    """Order a column's groups as scanpy does: by its categories, or else naturally, with c2 before c10."""
    labels = pd.Categorical(values)
    if isinstance(values.dtype, pd.CategoricalDtype) or labels.categories.inferred_type != "string":
        return labels
    return labels.reorder_categories(natsorted(labels.categories))


def groups(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each cell's group number, −1 for a missing one, and the names of the groups that occur."""
    labels = categorical(values).remove_unused_categories()
    return labels.codes.astype(np.int32), [str(name) for name in labels.categories]


def labels(values: pd.Series, option: str) -> tuple[np.ndarray, list[str]]:
    """Return `groups` of a column that must not name most cells singly."""
    codes, names = groups(values)
    _require_groups(len(names), len(codes), f"`{option}` column {values.name!r}")
    return codes, names


def _require_groups(n_groups: int, n_cells: int, what: str) -> None:
    if n_groups > max(n_cells / 2, _FEW_GROUPS):
        raise ValueError(
            f"{what} has {n_groups:,} different values in {n_cells:,} cells. Give a column of group labels."
        )


def batches(adata: AnnData, batch_key: Columns | None, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Find some cells' batches, and name them. Each combination of several columns' values is one batch."""
    names = column_list("batch_key", batch_key)
    codes = np.zeros(len(rows), np.int64)
    combinations: list[list[str]] = [[]] if names else []
    for name in names:
        own_codes, own_labels = labels(complete(adata, name, rows, "batch_key"), "batch_key")
        present, codes = np.unique(codes * len(own_labels) + own_codes, return_inverse=True)
        pairs = (divmod(code, len(own_labels)) for code in present)
        combinations = [[*combinations[earlier], own_labels[own]] for earlier, own in pairs]
    _require_groups(len(combinations), len(rows), f"`batch_key` {names}")
    return codes.astype(np.int32), [", ".join(values) for values in combinations]


def depths(adata: AnnData, name: str, rows: np.ndarray) -> np.ndarray:
    """Read the depths that the user gives for some cells."""
    values = complete(adata, name, rows, "depth")
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        raise ValueError(f"`depth` column {name!r} holds {values.dtype} values. Give numbers, such as total counts.")
    if n_invalid := int((values <= 0).sum()):
        raise ValueError(
            f"`depth` column {name!r} is zero or negative in {n_invalid:,} cells. Give a positive size, such as total "
            f"counts and not their logarithm, or leave those cells out with `mask_obs=adata.obs[{name!r}] > 0`."
        )
    return values.to_numpy(np.float64)


def covariate_names(adata: AnnData, covariates: Columns | None, rows: np.ndarray) -> list[str]:
    """List the covariates, once they have proved fit for use in these rows."""
    names = column_list("covariates", covariates)
    for name in names:
        values = complete(adata, name, rows, "covariates")
        if not pd.api.types.is_numeric_dtype(values):
            labels(values, "covariates")
        elif _are_codes(values):
            given = f"adata.obs[{name!r}]"
            warn(
                f"The covariate {name!r} holds {values.nunique():,} distinct whole numbers, which are read as "
                f"categories and not as a trend. To confirm that, run `{given} = {given}.astype('category')`. For a "
                f"linear trend, give a column with `{given} / {given}.std()` in its place."
            )
    return names


def read_covariates(adata: AnnData, names: Sequence[str], rows: np.ndarray) -> Covariates:
    """Read columns as trends or as categories."""
    numbers = []
    codes = []
    for name in names:
        values = column(adata.obs, name).iloc[rows]
        if is_categorical(values):
            codes.append(groups(values)[0])
        else:
            numbers.append(values.to_numpy(np.float64))
    return Covariates.of(len(rows), numbers, codes)


def is_categorical(values: pd.Series) -> bool:
    """Tell whether a covariate is read as groups, and not as a trend."""
    return not pd.api.types.is_numeric_dtype(values) or _are_codes(values)


def _are_codes(values: pd.Series) -> bool:
    """Tell numbered groups from measurements. Removing each group's mean removes any trend too, so it errs safely.

    Counts of genes or reads are whole too, but their extreme values occur once or twice, and they do not start at 1.
    """
    distinct, sizes = np.unique(values.to_numpy(np.float64), return_counts=True)
    # With two values, a trend and categories are the same model.
    if len(distinct) < 3 or (distinct % 1).any() or len(values) < _CELLS_PER_CODE * len(distinct):
        return False
    if len(distinct) <= _FEW_CODES:
        return True
    if np.mean(sizes < _RARE_CODE_CELLS) > _RARE_CODE_FRACTION:
        return False
    counts_up = distinct[0] in (0, 1) and distinct[-1] < 2 * len(distinct)
    return bool(counts_up or len(distinct) <= _MANY_CODES)
