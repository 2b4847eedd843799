"""The few entries of `uns` that a command reads or changes itself, as the manual describes them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._cli.console import warn


def drop_earlier_result(adata: AnnData, key: str) -> None:
    """Keep the outputs from depending on an earlier run, whose options the tools would follow."""
    record = adata.uns.get(key)
    if isinstance(record, Mapping) and {"format", "params"} <= record.keys():
        warn(f"The input has a result under {key!r}. The outputs have the new one only; for both, give another --key.")
        del adata.uns[key]


def batch_columns(adata: AnnData, key: str) -> list[str]:
    """List the columns that gave a result its batches, also if they followed a reference."""
    names = adata.uns[key]["params"].get("batch_key")
    return [] if names is None else np.ravel(names).tolist()


def add_warnings(adata: AnnData, key: str, call: str, messages: Sequence[str]) -> None:
    """Store a command's own warnings with those of the tools, so that the report has them too."""
    if messages:
        own = pd.DataFrame({"call": call, "entry": "", "message": messages})
        adata.uns[key]["warnings"] = pd.concat([adata.uns[key]["warnings"], own], ignore_index=True).astype(object)
