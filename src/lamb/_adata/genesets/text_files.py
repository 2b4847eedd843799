"""Delimited text, as programs and spreadsheets save it: its encodings, separators and escapes."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from lamb._adata.genesets.entries import is_blank
from lamb._adata.genesets.lines import join_gmt, split_gmt
from lamb._adata.messages import warn
from lamb._adata.store.writing import replacing_file

# UTF-32 comes first, as its byte order mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_GZIP_SIGNATURE = b"\x1f\x8b"
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r"#(\s|#|$)")
#: A name that a spreadsheet would run as a formula, or that the reader would skip as a comment. It is written after an
#: apostrophe. So is one that already looks escaped, so that taking one apostrophe off restores any name.
_NEEDS_ESCAPE = re.compile(rf"'*([=+\-@]|{_COMMENT.pattern})")
_DECIMAL_COMMA = re.compile(r"[-−]?\d+,\d+([eE][-+]?\d+)?")

Rows = list[list[str]]


def file_kind(path: Path) -> str:
    """Find the suffix that names the format. Browsers and mail programs add ".txt" to those that they do not know."""
    name = path.name.lower().removesuffix(".gz")
    if name.endswith((".gmt.txt", ".gmx.txt")):
        name = name.removesuffix(".txt")
    return Path(name).suffix


def write_rows(path: Path, rows: Iterable[Iterable[object]]) -> None:
    """Write rows in the format that the suffix names. An error leaves an earlier file as it was."""
    path = path.expanduser()
    kind = file_kind(path)
    cells = [[_escaped(value) for value in row] for row in rows]
    if kind == ".gmt":
        # Readers of GMT files would take a byte order mark for part of a name.
        data = "".join(map(join_gmt, cells)).encode()
    else:
        buffer = io.StringIO()
        csv.writer(buffer, delimiter="," if kind == ".csv" else "\t", lineterminator="\n").writerows(cells)
        text = buffer.getvalue()
        # Excel needs the mark to see UTF-8.
        data = text.encode("utf-8" if text.isascii() else "utf-8-sig")
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, mtime=0)
    with replacing_file(path) as draft:
        draft.write_bytes(data)


def read_rows(path: Path, encoding: str | None, *, is_gmt: bool) -> Rows:
    """Split a file into rows, each up to its last filled cell. Comments are skipped, and blank rows are empty."""
    text = re.sub(r"\r\n?", "\n", _text_of(path, encoding))
    separator = None
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's own hint.
        separator = declared[1]
        text = text[declared.end() :]
    if is_gmt and "\t" in text and separator in (None, "\t"):
        return _tidied(split_gmt(text))
    separator = separator or _separator(text)
    rows = _tidied(_split(text, separator, repr(str(path))))
    if separator == "," or is_gmt:
        return rows
    # Other separators are used in countries with a decimal comma.
    return [[_with_decimal_point(cell) if "," in cell else cell for cell in row] for row in rows]


def _escaped(value: object) -> str:
    if not isinstance(value, str):
        return "" if is_blank(value) else str(value)
    if re.search(r"[\t\r\n]", value):
        raise ValueError(f"The name {value!r} has a tab or a line break, which would break the file. Rename it.")
    return f"'{value.strip()}" if _NEEDS_ESCAPE.match(value.strip()) else value


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _NEEDS_ESCAPE.match(cell) else cell


def _with_decimal_point(cell: str) -> str:
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def _text_of(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    if data.startswith(_GZIP_SIGNATURE):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error) as error:
            raise ValueError(f"{str(path)!r} is damaged ({error}). Copy or download it again.") from None
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise ValueError(f"{str(path)!r} is a workbook or an archive. Save it as CSV, or pass pandas.read_excel(path).")
    encoding = encoding or _evident_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} of {str(path)!r} is not in the encoding {error.encoding}"
        remedy = "Save it as UTF-8, or name its encoding: lamb.io.read_sets(path, encoding=...)."
        if encoding:
            raise ValueError(f"{problem}. {remedy}") from None
        text = data.decode("cp1252", errors="replace")
        shown = text.split("\n")[line - 1].strip()[:60]
        warn(f"{problem}, and was read as Windows-1252: {shown!r}. Is that wrong? {remedy}")
    if re.search(r"[\x00-\x08]", text):
        raise ValueError(f"{str(path)!r} is not a text file. Give a GMT, CSV or TSV file.")
    return text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")


def _evident_encoding(data: bytes) -> str | None:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # In UTF-16 without a mark, the high byte of each Latin letter is zero.
    if data.count(0) > len(data) / 10:
        return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    return None


def _separator(text: str) -> str:
    """Choose the separator that most lines have outside quotes; on a tie, the one that is rarest within names."""
    lines = re.sub(r'"[^"]*"', "", text[:100_000]).split("\n")
    return max("\t;,|", key=lambda separator: sum(separator in line for line in lines))


def _split(text: str, separator: str, place: str) -> Rows:
    try:
        rows = list(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{place} cannot be split into cells: {error}. Check its quotes and separators.") from None
    broken = next((cell for row in rows for cell in row if "\n" in cell and separator in cell), None)
    if broken is not None:
        raise ValueError(f"{place} has an unclosed quote, or a line break in a cell, at {broken[:40]!r}. Remove it.")
    return rows


def _tidied(rows: Rows) -> Rows:
    tidied = []
    for cells in rows:
        row = [cell.strip() for cell in cells]
        while row and not row[-1]:
            row.pop()
        if not (row and _COMMENT.match(row[0])):
            tidied.append(list(map(_unescaped, row)))
    return tidied
