"""Gene lists in GMT, CSV and TSV files, as programs and spreadsheets save them."""

import codecs
import csv
import gzip
import io
import os
import re
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from lamb._adata.genesets.table_layouts import Extracted, Weighted, extract_sets, gene_header, is_blank, set_header
from lamb._adata.messages import warn

_SUFFIXES = (".gmt", ".gmx", ".grp", ".csv", ".tsv", ".tab", ".txt", ".xls", ".xlsx")
# UTF-32 comes first, as its mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r"#(\s|#|$)")
#: A spreadsheet would run such a name, or the reader skip it. Apostrophes count, so taking one off restores any name.
_UNSAFE = re.compile(rf"'*([=+\-@]|{_COMMENT.pattern})")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
#: Enrichr's way to weight a gene in a GMT file.
_WEIGHTED_GENE = re.compile(r"(.+),(-?\d+\.\d+(?:[eE][-+]?\d+)?)")
#: What R and spreadsheets pad short columns with.
_PADDING = frozenset({"NA", "NaN", "#N/A", "N/A", "<NA>"})

Rows = list[list[str]]


def is_path(value: object) -> bool:
    """Tell a file's name from a gene's."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and file_kind(Path(value)) in _SUFFIXES)


def file_kind(path: Path) -> str:
    """Find the suffix that names the format."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def write_file(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows in the format that the suffix names. An error leaves an earlier file as it was."""
    path, kind, buffer = path.expanduser(), file_kind(path), io.StringIO()
    writer = csv.writer(buffer, delimiter="," if kind == ".csv" else "\t", lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in rows)
    text = buffer.getvalue()
    # Excel needs the mark to see UTF-8, and readers of GMT files would take it for part of a name.
    data = text.encode("utf-8" if text.isascii() or kind == ".gmt" else "utf-8-sig")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write {path.name!r} in. Create it first.")
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_bytes(gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data)
        draft.replace(path.resolve())


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return "" if is_blank(value) else value
    if re.search(r"[\t\r\n]", value):
        raise ValueError(f"The name {value!r} has a tab or a line break, which would break the file. Rename it.")
    return f"'{value.strip()}" if _UNSAFE.match(value.strip()) else value


def read_file(path: Path, encoding: str | None = None) -> Extracted:
    """Read the sets of a file, whose suffix says whether it is a GMT file or a table."""
    path = path.expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Give the path of a GMT, CSV or TSV file.")
    kind, place = file_kind(path), repr(str(path))
    rows = _rows(_decoded(path, encoding), place, tabbed=kind == ".gmt")
    if not rows:
        return Extracted({})
    if kind == ".gmt":
        return _gmt_sets(rows, place)
    rows = _without_title(rows)
    name = Path(path.name.removesuffix(".gz")).stem
    if kind == ".gmx":
        del rows[1:2]  # The descriptions.
    elif kind in (".txt", ".grp") and max(map(len, rows)) == 1 and gene_header(rows[0]) is None:
        return Extracted({name: [row[0] for row in rows]})
    return extract_sets(_frame(rows, place), place, name)


def _decoded(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{str(path)!r} is damaged ({error}). Copy or download it again.") from None
    if data.startswith(_WORKBOOK_MARKS):
        raise ValueError(f"{str(path)!r} is a workbook or an archive. Save it as CSV, or pass pandas.read_excel(path).")
    marked = next((name for name, marks in _MARKS.items() if data.startswith(marks)), None)
    if (
        marked is None and data.count(0) > len(data) / 10
    ):  # UTF-16 without a mark: the high bytes of Latin letters are zero.
        marked = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} of {str(path)!r} is not in the encoding {error.encoding}"
        remedy = "Save it as UTF-8, or name its encoding: lamb.io.read_sets(path, encoding=...)."
        if encoding or marked:
            raise ValueError(f"{problem}. {remedy}") from None
        text = data.decode("cp1252", errors="replace")
        shown = text.split("\n")[line - 1].strip()[:60]
        warn(f"{problem}, and was read as Windows-1252: {shown!r}. Is that wrong? {remedy}")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"{str(path)!r} is no text file. Give a GMT, CSV or TSV file.")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def _rows(text: str, place: str, tabbed: bool) -> Rows:
    """Split a file into its rows that hold something, each up to its last cell that does."""
    text = re.sub(r"\r\n?", "\n", text)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint.
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = "\t" if tabbed and "\t" in text else _separator(text)
    try:
        parsed = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{place} cannot be split into cells: {error}. Check its quotes and separators.") from None
    rows = []
    for cells in parsed:
        if (broken := next((cell for cell in cells if "\n" in cell and separator in cell), None)) is not None:
            raise ValueError(
                f"{place} has an unclosed quote, or a line break in a cell, at {broken[:40]!r}. Remove it."
            )
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if row and not _COMMENT.match(row[0]):
            rows.append([cell[1:] if cell[:1] == "'" and _UNSAFE.match(cell) else cell for cell in row])
    if separator != ",":  # Such files come from countries with a decimal comma.
        rows = [[cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell for cell in row] for row in rows]
    return rows


def _separator(text: str) -> str:
    """Choose the separator that most lines have outside quotes; on a tie, the one that is rarest within names."""
    lines = re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")
    return max("\t;,|", key=lambda separator: sum(separator in line for line in lines))


def _without_title(rows: Rows) -> Rows:
    """Skip the rows above the header: the row that names the set and gene columns, else the first wide one."""
    named = (start for start, row in enumerate(rows[:20]) if None not in (gene_header(row), set_header(row)))
    wide = (start for start, row in enumerate(rows) if len(row) > 1)
    return rows[next(named, next(wide, 0)) :]


def _frame(rows: Rows, place: str) -> pd.DataFrame:
    header, *body = rows
    width = max(map(len, rows))
    if len(header) == width - 1 and all(len(row) == width for row in body):  # R gives its row names no header.
        header = ["", *header]
    elif 2 <= width <= 3 and len(body) > 1 and gene_header(header) is None and header[0] == body[0][0]:
        header, body = ["set", "gene", "weight"][:width], rows  # The first row already names the first set.
    elif len(header) < width and gene_header(header) is None:
        raise ValueError(
            f"The first row of {place} has {len(header)} names, and other rows up to {width} cells. Name every column. "
            "A file with a row per set is read as GMT (name, description, genes) if its name ends in .gmt."
        )
    padding = _PADDING if header[:1] != ["set"] else ()  # In a file that `write_sets` wrote, NA is a name.
    cells = [["" if cell in padding else cell for cell in _padded(row, width)] for row in body]
    return pd.DataFrame(cells, columns=_padded(header, width), dtype=object)


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _gmt_sets(rows: Rows, place: str) -> Extracted:
    start = next((start for start, row in enumerate(rows) if len(row) > 1), None)
    if start is None:
        raise ValueError(f"{place} has no tabs. A GMT line is a name, a description and the genes, separated by tabs.")
    sets: dict[object, object] = {}
    for name, *cells in rows[start:]:
        genes = list(_gmt_genes(cells[1:]))
        if not name:
            raise ValueError(f"In {place}, the line with {cells[:3]} has no name. Start each line with its set's name.")
        if sets.setdefault(name, genes) != genes:
            raise ValueError(f"{place} has two different sets called {name!r}. Give each set its own name.")
    return Extracted(sets, [row[1] for row in rows[start:] if len(row) > 1 and row[1] != row[0]])


def _gmt_genes(cells: list[str]) -> Iterable[str | Weighted]:
    for cell in cells:
        weighted = _WEIGHTED_GENE.fullmatch(cell) if "," in cell else None
        yield Weighted(weighted[1], weighted[2]) if weighted else cell
