"""Gene lists in files: finding the table in a file's rows."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from lamb._adata.genesets import lines
from lamb._adata.genesets.columns import GENE_HEADERS, SET_HEADERS, has_header, is_number
from lamb._adata.genesets.entries import Extracted, Hints, Layout, ambiguous
from lamb._adata.genesets.table_layouts import extract_sets
from lamb._adata.genesets.text_files import Rows, file_kind, read_rows
from lamb._adata.genesets.totals import n_rows_above_totals

_SUFFIXES = (".gmt", ".gmx", ".grp", ".rnk", ".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx", ".h5ad")
_LAYOUT_OF_SUFFIX: dict[str, Layout] = {".gmt": "gmt", ".gmx": "gmx"}
#: What R and spreadsheets pad short lists with.
_PADDING = frozenset({"NA", "NaN", "#N/A", "N/A", "<NA>"})
# The header is looked for in this many rows, and in this many cells of each.
_MOST_TITLE_ROWS = 20
_MOST_HEADER_CELLS = 100


def is_path(value: object) -> bool:
    """Tell a file's name from a gene's."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and file_kind(Path(value)) in _SUFFIXES)


def read_file(path: Path, hints: Hints, encoding: str | None = None) -> Extracted:
    """Read the sets of a file, in the layout that `hints` or else its suffix gives, or as any other table."""
    path = path.expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Give the path of a GMT, CSV or TSV file.")
    kind = file_kind(path)
    place = repr(str(path))
    name = Path(path.name.removesuffix(".gz")).stem
    hints = replace(hints, layout=hints.layout or _LAYOUT_OF_SUFFIX.get(kind))
    rows = read_rows(path, encoding, is_gmt=hints.layout == "gmt")
    if not any(rows):
        return Extracted({})
    while not rows[-1]:
        rows.pop()
    if hints.layout != "gmt":
        rows = rows[: n_rows_above_totals(rows, hints, place)]
    if hints.layout in ("gmt", "rows"):
        hints.check_fit(hints.layout, place)
        return _sets_of_lines(list(filter(None, rows)), hints.layout, place)
    if hints.layout == "gmx":
        header, *body = _with_descriptions(rows[_first_wide(rows) :])
        return extract_sets(_frame(header, body), place, hints)

    rows = _without_title(list(filter(None, rows)))
    header, body = _header_and_body(rows, kind, hints)
    if hints.layout is None and _rows_run_past(header, body):
        raise ambiguous(
            f"The first row of {place} has {len(header)} cells, and other rows up to {max(map(len, body))}. Name every "
            "column. Or does it have a row per set?",
            "gmt",
            "rows",
        )
    return extract_sets(_frame(header, body), place, hints, name)


def _sets_of_lines(rows: Rows, layout: Layout, place: str) -> Extracted:
    if max(map(len, rows)) == 1:
        raise ValueError(f"{place} has no tabs. A GMT line is a name, a description and the genes, separated by tabs.")
    rows = rows[_first_wide(rows) :]
    if layout == "rows":
        rows = [[row[0], *_without_padding(row[1:])] for row in lines.without_header(rows)]
    return lines.sets_of_rows(rows, layout, place)


def _first_wide(rows: Rows) -> int:
    """Find the first row that is not a title, which has one cell."""
    wide = [start for start, row in enumerate(rows) if len(row) > 1]
    return wide[0] if wide else next(start for start, row in enumerate(rows) if row)


def _without_title(rows: Rows) -> Rows:
    """Skip the rows above the header: the row that names the set and gene columns, else the first wide one."""
    for start, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        cells = row[:_MOST_HEADER_CELLS]
        if has_header(cells, GENE_HEADERS) and has_header(cells, SET_HEADERS):
            return rows[start:]
    return rows[_first_wide(rows) :]


def _with_descriptions(rows: Rows) -> Rows:
    """Skip the blank rows of a GMX file, but not the second, which stands for empty descriptions."""
    header, *body = filter(None, rows)
    lacks_descriptions = bool(body) and not rows[1]
    if lacks_descriptions and not all(cell.lower() in ("na", "") or " " in cell or "://" in cell for cell in body[0]):
        return [header, [], *body]
    return [header, *body]


def _header_and_body(rows: Rows, kind: str, hints: Hints) -> tuple[list[str], Rows]:
    """Split off the header, or make one for a file that evidently has none."""
    first, *body = rows
    width = max(map(len, rows))
    if len(first) == width - 1 and all(len(row) == width for row in body):  # R gives its row names no header.
        return ["", *first], body
    if hints.layout not in (None, "long") or hints.named_columns or has_header(first, GENE_HEADERS):
        return first, body
    if width == 1 and kind in (".txt", ".grp"):
        return ["gene"], rows
    if width == 2 and (_is_gene_and_weight(first) or (kind == ".rnk" and is_number(first[-1]))):
        return ["gene", "weight"], rows
    if 2 <= width <= 3 and len(body) > 1 and first[0] == body[0][0]:  # The first row already names the first set.
        return ["set", "gene", "weight"][:width], rows
    return first, body


def _is_gene_and_weight(row: list[str]) -> bool:
    """Tell the first line of a ranking from a header, which may number its sets but not with decimals."""
    return len(row) == 2 and bool(row[0]) and not is_number(row[0]) and is_number(row[1]) and "." in row[1]


def _rows_run_past(header: list[str], body: Rows) -> bool:
    """Tell whether rows have more cells than the header, other than a stray note beside a named column of genes."""
    n_longer = sum(len(row) > len(header) for row in body)
    if not has_header(header, GENE_HEADERS):
        return n_longer > 0
    return has_header(header[-1:], GENE_HEADERS) and n_longer > len(body) / 2


def _frame(header: list[str], body: Rows) -> pd.DataFrame:
    width = max(map(len, [header, *body]))
    # In a file that `write_sets` wrote, NA is a name.
    is_own = header[:1] == ["set"] and (len(header) == 2 or "core" in header or "given_weight" in header)
    if not is_own:
        body = [_without_padding(row) for row in body]
    cells = [row + [""] * (width - len(row)) for row in body]
    return pd.DataFrame(cells, columns=header + [""] * (width - len(header)), dtype=object)


def _without_padding(row: list[str]) -> list[str]:
    return ["" if cell in _PADDING else cell for cell in row]
