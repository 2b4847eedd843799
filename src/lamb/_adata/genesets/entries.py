"""What the readers of tables and files are told, and what they hand back."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

from lamb._adata.input.text import decoded
from lamb._core import logger

Layout: TypeAlias = Literal["long", "columns", "rows", "gmt", "gmx", "genes_by_sets", "sets_by_genes"]
#: The layouts in words, for messages.
LAYOUTS: dict[Layout, str] = {
    "long": "a row per set and gene",
    "columns": "a column of genes per set",
    "rows": "a row per set, with its name and genes",
    "gmt": "a row per set, with its name, a description and its genes",
    "gmx": "a column per set, with a description above its genes",
    "genes_by_sets": "weights, with a row per gene and a column per set",
    "sets_by_genes": "weights, with a row per set and a column per gene",
}
#: The layouts in which each option has a column to name.
_LAYOUTS_OF_OPTION = {
    "set_col": ("long", "sets_by_genes"),
    "gene_col": ("long", "genes_by_sets"),
    "weight_col": ("long",),
}
_UP_WORDS = ("up", "upregulated", "up-regulated", "+", "pos", "positive")
_DOWN_WORDS = ("down", "downregulated", "down-regulated", "dn", "-", "neg", "negative")
_SIGN_OF_WORD = dict.fromkeys(_UP_WORDS, 1.0) | dict.fromkeys(_DOWN_WORDS, -1.0)


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is known about a table besides its cells. A column of None is to be found, and False means there is none."""

    layout: Layout | None = None
    set_col: Hashable | None = None
    gene_col: Hashable | None = None
    weight_col: Hashable | None = None
    #: How many genes of each set will be kept.
    n_top: int | None = None
    #: Tells whether the data that the sets are meant for has a gene of some name.
    is_gene: Callable[[str], bool] | None = None

    @property
    def named_columns(self) -> list[str]:
        """The options that were given for columns."""
        return [option for option in _LAYOUTS_OF_OPTION if getattr(self, option) is not None]

    def check_fit(self, layout: Layout, place: str) -> None:
        """Refuse an option that a layout would ignore."""
        for option in self.named_columns:
            if layout not in _LAYOUTS_OF_OPTION[option]:
                raise ValueError(
                    f"{place} is read as {LAYOUTS[layout]}, where `{option}` has no meaning. Leave it out, or give "
                    'layout="long".'
                )


@dataclass(slots=True)
class Weighted:
    """A gene and its weight, as they were given."""

    gene: object
    weight: object


@dataclass(frozen=True)
class Extracted:
    """Each set's entries, not yet checked, and the cells that were skipped as headings of lists of genes."""

    sets: dict[Any, Any]
    headings: list[str] = field(default_factory=list)


def is_blank(value: object) -> bool:
    """Tell the padding of a short list."""
    if isinstance(value, str | bytes):
        return not value.strip()
    return value is None or value is pd.NA or (pd.api.types.is_float(value) and value != value)


def direction(word: object) -> float:
    """Read a word such as "up" as ±1, and anything else as 0."""
    if not isinstance(word, str | bytes):
        return 0.0
    return _SIGN_OF_WORD.get(decoded(word).strip().lower(), 0.0)


def number(value: Any) -> float:
    """Read a number, also from text. Anything else is NaN."""
    try:
        return float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return math.nan


def log_layout(place: str, layout: Layout, n_sets: int, details: str = "") -> None:
    """Say how a table was read."""
    logger.info('Read %d sets from %s, as %s (layout="%s").%s', n_sets, place, LAYOUTS[layout], layout, details)


def ambiguous(problem: str, *layouts: Layout) -> ValueError:
    """Make the error for a table that could be in any of some layouts."""
    choices = "; ".join(f'layout="{layout}" for {LAYOUTS[layout]}' for layout in layouts)
    return ValueError(f"{problem} Read it with lamb.io.read_sets(..., layout=...), and pass on the result: {choices}.")
