"""Names and labels as text, also where an old file or another language has left them as bytes."""

from typing import Any

import pandas as pd
from anndata import AnnData

#: What `infer_dtype` says of values among which there can be bytes.
_MAY_HOLD_BYTES = ("bytes", "mixed", "mixed-integer")
#: What stands for a missing value after `astype(str)`, or in a file from R.
MISSING_AS_TEXT = ("", "nan", "NaN", "None", "<NA>")


def decoded(value: Any) -> Any:
    """Turn bytes into text, and pass anything else through."""
    if not isinstance(value, bytes):
        return value
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def names_of(index: pd.Index) -> pd.Index:
    """Read the names of cells or genes as text."""
    if index.inferred_type == "string":
        return index
    return pd.Index([str(decoded(name)) for name in index], dtype=object, name=index.name)


def var_names(adata: AnnData) -> pd.Index:
    """Read an AnnData's gene names as results hold them."""
    return names_of(adata.var_names)


def without_bytes(values: pd.Series) -> pd.Series:
    """Decode the bytes in a column. Its other values, and the order of its categories, stay."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        is_plain = pd.api.types.infer_dtype(values) not in _MAY_HOLD_BYTES
        return values if is_plain else values.astype(object).map(decoded)
    categories = values.cat.categories
    if categories.inferred_type not in _MAY_HOLD_BYTES:
        return values
    # A join of an old file with a new one has each label twice: as bytes and as text.
    merged, distinct = pd.factorize(categories.map(decoded))
    codes = values.cat.codes.to_numpy()
    labels = pd.Categorical.from_codes(merged[codes], distinct, ordered=values.cat.ordered)
    return pd.Series(labels, values.index, name=values.name).mask(codes < 0)
