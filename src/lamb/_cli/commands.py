"""The steps of `lamb run`, `lamb apply` and `lamb compile`."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

import lamb
from lamb._cli import checks, reading, record, tables
from lamb._cli.console import explained, log_level, logger, warn
from lamb._cli.folder import REFERENCE, REPORT, RESULT, Folder
from lamb._cli.preparing import gene_table, prepare

_COUNT_OPTIONS = ("layer", "use_raw", "threshold", "mask_obs", "mask_var", "batch_key", "gene_symbols")
_SEARCH_OPTIONS = ("covariates", "depth", "min_cells", "max_rounds")


def execute(options: Namespace, own_warnings: list[str]) -> None:
    """Carry out a parsed command. The console adds to `own_warnings` as it goes."""
    if options.command == "compile":
        logger.info("Compiling what is not compiled yet")
        with _settings(progress=not options.quiet):
            lamb.compile_kernels()
        logger.info("Done. The compiled code is in numba's cache.")
        return
    folder = Folder(options.output, checks.input_paths(options), options.overwrite)
    with _settings(preset="recommended", progress=not options.quiet, n_jobs=options.n_jobs), folder.drafting() as draft:
        n_sets = _analyse(options, folder, draft, own_warnings)
    logger.info("Done, with %d set%s. Open %s", n_sets, "s" * (n_sets != 1), folder.path / REPORT)


def _analyse(options: Namespace, folder: Folder, draft: Path, own_warnings: list[str]) -> int:
    """Write all outputs to the folder `draft`, and count the sets."""
    logger.info("Reading %s", options.input)
    with reading.opened(options.input, options.backed) as source:
        adata = source.adata
        prepare(adata, options)
        place = "" if source.store is None else ", read from disk as needed"
        logger.info("  %s cells and %s features%s.", f"{adata.n_obs:,}", f"{len(gene_table(adata, options)):,}", place)
        checks.check_columns(adata, options)
        checks.check_libraries(adata, options)
        tests_samples = checks.can_test_samples(adata, options)
        if source.store is not None and not options.no_h5ad:
            folder.check_room(_bytes_on_disk(options.input))

        _find_sets(adata, options)
        n_sets = len(lamb.get.sets(adata, key=options.key))
        _describe_sets(adata, options)
        tests = _test_sets(adata, options, tests_samples) if n_sets else {}
        record.add_warnings(adata, options.key, f"lamb {options.command}", own_warnings)

        logger.info("Writing to %s", folder.path)
        with folder.explaining_errors():
            for name, table in (*tests.items(), *tables.of_result(adata, options)):
                tables.write_csv(table, draft / f"{name}.csv")
            title = f"Gene sets in {options.input.resolve().name}"
            places = _given(options, "groupby", "sample_key")
            lamb.io.write_report(adata, draft / REPORT, title=title, key=options.key, **places)
            if n_sets:
                lamb.io.write_reference(adata, draft / REFERENCE, key=options.key)
            else:
                warn(f"Without sets, the tables are empty, and {REFERENCE} is not written.")
            if not options.no_h5ad:
                source.write(draft / RESULT)
    return n_sets


def _find_sets(adata: AnnData, options: Namespace) -> None:
    counts = _given(options, *_COUNT_OPTIONS)
    if options.command == "run":
        logger.info("Searching for sets")
        lamb.tl.coherent_sets(adata, key_added=options.key, **counts, **_given(options, *_SEARCH_OPTIONS))
    else:
        logger.info("Applying %s", options.reference)
        _apply_reference(adata, options, counts | ({"batch_key": None} if options.no_batch_key else {}))


def _apply_reference(adata: AnnData, options: Namespace, counts: dict[str, Any]) -> None:
    keys = {"key": options.key, "key_added": options.key}
    try:
        lamb.tl.fit_usage(adata, sets=options.reference, fixed=options.fixed, **keys, **counts)
    except ValueError as error:
        if "batch_key" in counts or not str(error).startswith("`batch_key`"):
            raise
        raise ValueError(f"The batches follow the reference, unless you give --no-batch-key. {error}") from error
    if not lamb.get.sets(adata, key=options.key)["size"].any():
        raise ValueError(
            f"No set of {str(options.reference)!r} has a usable gene in the input. If the two name their genes "
            "differently, give --gene-symbols a column of var with the reference's kind of names."
        )


def _describe_sets(adata: AnnData, options: Namespace) -> None:
    logger.info("Labelling the sets and calling cells")
    if options.libraries:
        with _left_out_if_refused("The libraries' terms"):
            lamb.tl.annotate_sets(adata, libraries=options.libraries, key=options.key)
    if "flags" not in lamb.get.sets(adata, key=options.key):
        lamb.tl.annotate_sets(adata, key=options.key)
    lamb.tl.call_cells(adata, key=options.key)


def _test_sets(adata: AnnData, options: Namespace, tests_samples: bool) -> dict[str, pd.DataFrame]:
    """Run the tests that were asked for, and return their tables by name."""
    found = {}
    if tests_samples:
        logger.info("Testing the sets in each sample of %r", options.sample_key)
        # The log would have several lines for each sample.
        with _left_out_if_refused("The tests within samples"), log_level(logging.WARNING):
            lamb.tl.set_recurrence(adata, options.sample_key, key=options.key)
            found["recurrence"] = tables.of_recurrence(adata, options.key)
    if options.groupby is not None:
        units = "cells" if options.sample_key is None else "samples"
        logger.info("Comparing the groups of %r, with %s as the units", options.groupby, units)
        with _left_out_if_refused("The tests between groups"):
            found["groups"] = lamb.tl.rank_sets_groups(
                adata, options.groupby, sample_key=options.sample_key, key=options.key
            )
    return found


@contextmanager
def _left_out_if_refused(what: str) -> Iterator[None]:
    """Keep a finished search when the data turns out not to allow a later step."""
    try:
        yield
    except ValueError as error:
        warn(f"{what} are left out. {explained(error)}")


@contextmanager
def _settings(**values: object) -> Iterator[None]:
    earlier = {name: getattr(lamb.settings, name) for name in values}
    try:
        for name, value in values.items():
            setattr(lamb.settings, name, value)
        yield
    finally:
        for name, value in earlier.items():
            setattr(lamb.settings, name, value)


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """Pick the options that have a value, so that the others keep the tools' defaults."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _bytes_on_disk(path: Path) -> int:
    return sum(file.stat().st_size for file in (path.rglob("*") if path.is_dir() else [path]))
