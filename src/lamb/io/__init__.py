"""Sets and reports in files."""

from lamb.io._read_sets import read_sets
from lamb.io._write_reference import write_reference
from lamb.io._write_report import write_report
from lamb.io._write_sets import write_sets

__all__ = ["read_sets", "write_reference", "write_report", "write_sets"]
