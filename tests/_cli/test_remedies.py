"""The library's own messages, as the commands give them."""

import re

import numpy as np
import pandas as pd
import pytest
from command_line import command

from lamb._cli.arguments import build_parser
from lamb._cli.remedies import for_command


@pytest.fixture(scope="module")
def folder(_planted, tmp_path_factory):
    folder = tmp_path_factory.mktemp("remedies")
    adata = _planted.copy()
    cell = np.arange(adata.n_obs)
    adata.obs["gaps"] = np.where(cell < 5, np.nan, cell)
    adata.obs["size"] = cell
    adata.obs["dose"] = cell % 4
    adata.obs["lane"] = adata.obs["side"]
    adata.var["kind"] = np.where(np.arange(adata.n_vars) < 10, "ADT", "RNA")
    adata.write_h5ad(folder / "cells.h5ad")
    spectra = pd.DataFrame(np.random.default_rng(0).random((2, adata.n_vars)), ["a", "b"], adata.var_names)
    spectra.to_csv(folder / "spectra.csv")
    (folder / "list.gmt").write_text("\t".join(["a", "", *adata.var_names[:25]]))
    return folder


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("run cells.h5ad --covariates gaps", ["give --mask-obs a column"]),
        ("run cells.h5ad --depth size", ["leave those cells out with --mask-obs."]),
        ("run cells.h5ad --layer absent", ["is not in layers"]),
        (
            "run cells.h5ad --covariates dose --batch-key lane --groupby side --max-rounds 1",
            [
                "divide the column",
                "run with no --batch-key",
                "keep them, run with no --batch-key",
                "with --mask-var and a column",
            ],
        ),
        ("apply cells.h5ad cells.h5ad", ["Give the reference.h5ad"]),
        ("apply spectra.csv cells.h5ad", ["--no-fixed reads it as gene lists"]),
        ("apply spectra.csv cells.h5ad --no-fixed", ["Done"]),
        ("apply list.gmt cells.h5ad --fixed", ["--fixed needs weights, and REFERENCE has none"]),
    ],
)
def test_remedies_are_options_and_not_python(folder, tmp_path, monkeypatch, arguments, expected):
    monkeypatch.chdir(folder)
    said = "\n".join(command(*arguments.split(), "-o", tmp_path, "--no-h5ad")[1])
    for words in expected:
        assert words in said
    if "--no-fixed" not in arguments:
        assert not re.search(r"\badata\b|lamb\.\w+\.|\w=|Python", said), said


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("There is no 'threshold=0.5/adata.X'.", "There is no 'threshold=0.5/adata.X'."),
        ("The sets' names: pass gene_symbols='a b'.", "The sets' names: pass --gene-symbols 'a b'."),
        ('Give `threshold=0` or threshold="auto".', "Give --threshold 0 or --threshold auto."),
        ("Raise `max_iter`.", "Raise `max_iter`. That takes lamb's functions in Python."),
        (
            "Use lamb.io.read_sets(path, key='a').",
            "Use lamb.io.read_sets(path, key='a'). That takes Python: save the result with lamb.io.write_sets, and "
            "give that file.",
        ),
    ],
)
def test_only_the_commands_options_are_rewritten(message, expected):
    assert for_command(message, build_parser().parse_args(["run", "in", "-o", "out"])) == expected
