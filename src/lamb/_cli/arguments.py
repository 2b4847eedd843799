"""The commands and their options. Each option is named after the argument that it stands for in Python."""

import argparse
import math
from pathlib import Path
from typing import Any, NoReturn

import lamb

_EXAMPLES = """examples:
  lamb run cells.h5ad -o results --groupby cell_type --sample-key donor
  lamb apply results/reference.h5ad new_cells.h5ad -o new_results

`lamb run --help` lists the options and the files that are written."""
_OUTPUTS = """files in FOLDER:
  report.html      all sets on one page, for any browser
  sets.csv         a row per set
  members.csv      a row per set and gene
  usages.csv       cells by sets: how much of the cell the set explains
  calls.csv        cells by sets: TRUE where the set is on
  cells.csv        each cell's top set and depth
  groups.csv       with --groupby: each group against the rest
  recurrence.csv   with --sample-key: each set in each sample
  reference.h5ad   the sets without the cells, for `lamb apply`
  result.h5ad      the input with the result added"""
_RUN_EXAMPLES = """examples:
  lamb run filtered_feature_bc_matrix.h5 -o results
  lamb run cells.h5ad -o results --layer counts --libraries pathways.gmt"""
_APPLY_EXAMPLE = """example:
  lamb apply results/reference.h5ad new_cells.h5ad -o new_results"""
_COMPILE_EXAMPLE = """example:
  NUMBA_CACHE_DIR=/opt/numba lamb compile"""


class _Parser(argparse.ArgumentParser):
    """Reports a mistake in one line. It takes no abbreviations, since a new option could break those."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lamb: error: {message}. See `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    """Describe the whole command line."""
    parser = _Parser(prog="lamb", description="Find sets of genes that are detected together.", epilog=_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"lamb {lamb.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, summary: str, *epilog: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, epilog="\n\n".join(epilog))

    run = command("run", "Find the sets, label them, and call them in each cell.", _OUTPUTS, _RUN_EXAMPLES)
    _add_analysis(run, has_reference=False)
    _add_search(run)
    apply = command("apply", "Measure and call a reference's sets in other cells.", _OUTPUTS, _APPLY_EXAMPLE)
    apply.add_argument(
        "reference",
        metavar="REFERENCE",
        type=_path,
        help="the reference.h5ad of a run, or a file of gene lists or of cNMF's spectra",
    )
    _add_analysis(apply, has_reference=True)
    apply.add_argument(
        "--fixed",
        action=argparse.BooleanOptionalAction,
        help="keep a table's weights as spectra, or else refit them as gene lists (default: as the table suggests)",
    )
    compiling = command("compile", "Compile all of lamb's code now, so that later calls need not.", _COMPILE_EXAMPLE)
    for each in (run, apply, compiling):
        _add_messages(each)
    return parser


def _add_analysis(parser: argparse.ArgumentParser, *, has_reference: bool) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", type=_path, help="h5ad, zarr, or Cell Ranger's h5 file or matrix folder")
    add("-o", "--output", metavar="FOLDER", type=_path, required=True, help="where to write; it is made if need be")
    add("--overwrite", action="store_true", help="replace the files of an earlier run in FOLDER")
    add("--no-h5ad", action="store_true", help="leave out result.h5ad, which is as large as the input")
    add("--key", default="lamb", help="the name of the result inside result.h5ad (default: lamb)")
    add("--n-jobs", metavar="N", type=_threads, default=-1, help="the number of threads (default: all cores)")

    study = parser.add_argument_group("the study (each COLUMN is in obs, or in --metadata)")
    add = study.add_argument
    add("--groupby", metavar="COLUMN", help="cell types, clusters or conditions, to compare the sets between")
    add("--sample-key", metavar="COLUMN", help="donors or samples: tests each set in each, and is --groupby's unit")
    batches = study.add_mutually_exclusive_group()
    purpose = "removed (default: the reference's, if INPUT has them)" if has_reference else "not to make sets"
    batches.add_argument(
        "--batch-key", metavar="COLUMN", nargs="+", action="extend", help=f"batches, whose shifts are {purpose}"
    )
    if has_reference:
        batches.add_argument("--no-batch-key", action="store_true", help="take all cells as one batch")
    add("--libraries", metavar="FILE", type=_path, nargs="+", action="extend", help="GMT or CSV files to label sets by")
    add("--metadata", metavar="FILE", type=_path, help="a CSV or TSV file of columns, with the cells' names first")

    counts = parser.add_argument_group("the counts")
    place = counts.add_mutually_exclusive_group()
    place.add_argument("--layer", metavar="NAME", help="the layer with the counts (default: X)")
    place.add_argument("--use-raw", action="store_true", help="take the counts from .raw")
    add = counts.add_argument
    add("--gene-symbols", metavar="COLUMN", help="the column of var with symbols (default: found, for Ensembl ids)")
    add("--mask-obs", metavar="COLUMN", help="a column that is true for the cells to use")
    add("--mask-var", metavar="COLUMN", help="the same in var, for genes (default: all but antibodies and the like)")
    add(
        "--threshold",
        metavar="VALUE",
        type=_threshold,
        help="a gene is detected above this value; 'auto' uses levels too (default: auto, or the reference's)",
    )
    add(
        "--backed",
        action=argparse.BooleanOptionalAction,
        help="leave the matrices of h5ad or zarr on disk (default: if they take over 1 GB of memory)",
    )


def _add_search(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the search").add_argument
    add("--covariates", metavar="COLUMN", nargs="+", action="extend", help="columns whose effect is removed")
    add("--depth", metavar="COLUMN", help="each cell's size, in place of the fitted depth")
    add("--min-cells", metavar="N", type=_positive, help="leave out genes that are detected in fewer cells")
    add("--max-rounds", metavar="N", type=_positive, help="1 is the quick way to the main sets alone")


def _add_messages(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("messages").add_argument
    add("-q", "--quiet", action="store_true", help="show only warnings and errors")
    add("--debug", action="store_true", help="show an error's traceback")


def _path(text: str) -> Path:
    if not text:  # An unset variable of the shell must not stand for the current folder.
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(text).expanduser()


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"give a whole number of at least 1, not {text!r}")
    return int(text)


def _threads(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"give a number of threads, or -1 for all cores, not {text!r}")
    return int(text)


def _threshold(text: str) -> float | str:
    if text == "auto":
        return text
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise argparse.ArgumentTypeError(f"give 'auto' or a number of at least 0, not {text!r}")
    return number
