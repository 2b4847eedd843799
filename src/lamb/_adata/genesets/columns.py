"""The columns of a table of genes: what their headers say, and what they hold."""

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lamb._adata.genesets.entries import is_blank, number
from lamb._adata.input.text import decoded, without_bytes
from lamb._adata.messages import unknown

# The headers that decoupler, MSigDB, scanpy, Seurat, WGCNA, Hotspot and this package use, the least ambiguous first.
GENE_HEADERS = (
    *("target", "gene", "genesymbol", "officialgenesymbol", "symbol", "genename", "genes", "genesymbols", "symbols"),
    *("feature", "features", "marker", "markers", "names", "targets", "geneid", "ensemblid"),
)
SET_HEADERS = (
    *("set", "source", "geneset", "setname", "gsname", "term", "pathway", "signature", "program", "programme"),
    *("module", "cluster", "group", "celltype", "tf", "name"),
)
WEIGHT_HEADERS = ("givenweight", "weight", "weights", "mor", "sign", "direction")

_NUMBER = re.compile(r"[-+−]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf)")
#: The header of a column that has none, also as pandas fills it in.
_NO_HEADER = re.compile(r"\s*|Unnamed: \d+")
#: This many cells tell whether a column holds numbers.
_CELLS_LOOKED_AT = 100


class Column:
    """A column of a table, or its index."""

    def __init__(self, header: object, values: pd.Series, *, is_index: bool = False) -> None:
        self.header = decoded(header)
        self.name = "" if header is None else str(self.header)
        self.is_index = is_index
        self._values = values

    @cached_property
    def key(self) -> str:
        """The header as the lists of known headers spell it."""
        return header_key(self.name)

    @property
    def is_unnamed(self) -> bool:
        return is_unnamed(self.name)

    @cached_property
    def cells(self) -> list[Any]:
        return without_bytes(self._values).tolist()

    @cached_property
    def texts(self) -> list[str]:
        """The cells that are not blank, as text."""
        return [str(cell) for cell in self.cells if not is_blank(cell)]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the column holds numbers, perhaps as text. An empty one does not."""
        if pd.api.types.is_numeric_dtype(self._values):
            return self.has_numbers
        filled = [cell for cell in self.cells[:_CELLS_LOOKED_AT] if not is_blank(cell)]
        return bool(filled) and all(map(is_number, filled))

    @cached_property
    def numbers(self) -> np.ndarray:
        """The cells as numbers, and NaN where they are not numbers."""
        if pd.api.types.is_numeric_dtype(self._values):
            return self._values.to_numpy(np.float64, na_value=np.nan)
        return np.array([number(cell) for cell in self.cells], np.float64)

    @property
    def has_numbers(self) -> bool:
        """Whether any cell is a number, as in a column of them of which some are mistyped."""
        return not np.isnan(self.numbers).all()

    @property
    def has_fractions(self) -> bool:
        """Whether the column holds measurements, which neither ids nor labels are."""
        return self.is_numeric and bool((self.numbers > np.floor(self.numbers)).any())

    @cached_property
    def repeats(self) -> bool:
        """Whether the column could hold labels. Genes, by contrast, are listed about once each."""
        return 0 < 2 * len(set(self.texts)) <= len(self.texts)

    def first_non_number(self) -> object:
        """Find a cell that is neither blank nor a number, or None."""
        if pd.api.types.is_numeric_dtype(self._values):
            return None
        unread = (self.cells[row] for row in np.flatnonzero(np.isnan(self.numbers)))
        return next((cell for cell in unread if not is_blank(cell)), None)


class Table:
    """A table without the row numbers and empty columns that saving leaves. An index of names is its first column."""

    def __init__(self, frame: pd.DataFrame, place: str) -> None:
        #: What messages call the table.
        self.place = place
        self.n_rows = len(frame)
        if isinstance(frame.index, pd.MultiIndex):
            frame = frame.set_axis(frame.columns.to_flat_index(), axis=1).reset_index(allow_duplicates=True)
        columns = [Column(header, values) for header, values in frame.items()]
        #: The labels of the rows: the index, or the unnamed first column that it becomes in a file.
        self.index = Column(frame.index.name, frame.index.to_series(), is_index=True)
        is_numbered = self.index.is_numeric or not self.n_rows
        if is_numbered and columns and columns[0].is_unnamed and columns[0].texts:
            self.index = columns[0]
        self.columns = [column for column in columns if not _is_filler(column)]

        if by_header(self.columns, GENE_HEADERS) is None:
            index_has_a_role = not is_numbered
        else:
            index_has_a_role = self.index.key in SET_HEADERS
        if index_has_a_role:
            self.columns.insert(0, self.index)

    @cached_property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if column.is_numeric]

    @cached_property
    def text(self) -> list[Column]:
        """The columns that could hold names. Beside numbers, an empty column is taken for missing numbers."""
        return [column for column in self.columns if not column.is_numeric and (column.texts or not self.numeric)]

    @property
    def is_own(self) -> bool:
        """Whether this is a table of members as this package writes it, whose statistics are not weights."""
        return any(column.name == "core" for column in self.columns)

    def column(self, name: Hashable, option: str) -> Column:
        """Find the column that an option names. The labels of the rows are also called "index"."""
        named = {column.name: column for column in reversed([*self.columns, self.index]) if not column.is_unnamed}
        named.setdefault("index", self.index)
        if str(name) not in named:
            raise unknown("column", name, reversed(named), f"{self.place}, as `{option}` says")
        return named[str(name)]


def header_key(header: object) -> str:
    """Reduce a header to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", str(header)).lower()


def is_unnamed(header: object) -> bool:
    """Tell the header of a column that has none."""
    return _NO_HEADER.fullmatch(str(header)) is not None


def has_header(cells: Iterable[object], known: Sequence[str]) -> bool:
    """Tell whether a row has one of some known headers."""
    return any(header_key(cell) in known for cell in cells)


def by_header(columns: Iterable[Column], known: Sequence[str]) -> Column | None:
    """Find the column that has the earliest of some known headers."""
    found = [column for column in columns if column.key in known]
    return min(found, key=lambda column: known.index(column.key), default=None)


def is_number(cell: object) -> bool:
    """Tell a number, also as text, from a name."""
    return isinstance(cell, int | float) or (isinstance(cell, str) and _NUMBER.fullmatch(cell) is not None)


def _is_filler(column: Column) -> bool:
    return column.is_unnamed and (column.is_numeric or not column.texts)
