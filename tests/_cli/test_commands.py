"""The commands, on small data, against the same calls in Python."""

import errno
import os
import signal
import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from command_line import command, refusal, snapshot, table
from numpy.testing import assert_allclose, assert_array_equal
from pages import parsed

import lamb
from lamb._cli import h5ad_writing, main, reading, tables
from lamb._cli.signals import stopping_cleanly

ALWAYS = {"report.html", "result.h5ad", "sets.csv", "members.csv", "usages.csv", "calls.csv", "cells.csv"}


@pytest.fixture(scope="module")
def study(_planted, tmp_path_factory):
    """A folder with the cells, a library, and in `out` a run with all of the study's options."""
    folder = tmp_path_factory.mktemp("study")
    adata = _planted.copy()
    adata.obs["donor"] = ["dönor 1", "b", "c", "d"] * 100
    adata.obs["lane"] = ["x"] * 200 + ["y"] * 200
    adata.write_h5ad(folder / "cells.h5ad")
    (folder / "terms.gmt").write_text("\t".join(['α, "first"', "", *adata.var_names[:25]]), encoding="utf-8")
    before = snapshot(folder)
    options = ["--groupby", "side", "--sample-key", "donor", "--batch-key", "lane", "--libraries", folder / "terms.gmt"]
    status, lines = command("run", folder / "cells.h5ad", "-o", folder / "out", *options)
    assert status == 0
    assert not [line for line in lines if line.startswith("lamb:")]
    assert before.items() <= snapshot(folder).items()
    return folder


def test_a_run_equals_the_calls_with_the_recommended_preset(study, monkeypatch):
    assert lamb.settings.preset == "stable"
    monkeypatch.setattr(lamb.settings, "preset", "recommended")
    adata = ad.read_h5ad(study / "cells.h5ad")
    lamb.tl.coherent_sets(adata, batch_key="lane")
    lamb.tl.call_cells(adata)
    groups = lamb.tl.rank_sets_groups(adata, "side", sample_key="donor")
    lamb.tl.set_recurrence(adata, "donor")

    out = study / "out"
    assert {path.name for path in out.iterdir()} == ALWAYS | {"reference.h5ad", "groups.csv", "recurrence.csv"}
    assert_allclose(table(out, "usages").set_index("cell"), lamb.get.usage(adata), rtol=1e-6)
    assert_array_equal(table(out, "calls").set_index("cell").astype(float), lamb.get.calls(adata).astype(float))
    assert_array_equal(table(out, "members")["gene"], lamb.get.members(adata)["gene"])
    assert_allclose(table(out, "groups")["pval"], groups["pval"])
    assert table(out, "recurrence").set_index(["set", "sample"])["pval"].to_dict() == pytest.approx(
        lamb.get.recurrence(adata, value="pval").stack().to_dict()
    )
    assert 'α, "first"' in set(table(out, "sets")["label"])
    assert list(table(out, "cells")) == ["cell", "top", "depth", "unexplained", "side", "donor", "lane"]
    written = ad.read_h5ad(out / "result.h5ad")
    assert written.uns["lamb"]["params"]["threshold"] == "auto"
    assert (written.X != adata.X).nnz == 0
    assert_array_equal(lamb.get.calls(written).astype(float), lamb.get.calls(adata).astype(float))


def test_tables_are_spelt_as_in_r(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_ROWS_AT_ONCE", 2)
    values = {
        "name": ['é, "x"', "", None],
        "on": [True, False, True],
        "gaps": pd.array([None, True, False], "boolean"),
        "number": np.array([0.1, np.nan, 2], np.float32),
        "group": pd.Categorical(["a", None, "b"]),
    }
    tables.write_csv(pd.DataFrame(values), tmp_path / "table.csv")
    expected = 'name,on,gaps,number,group\n"é, ""x""",TRUE,NA,0.1,a\nNA,FALSE,TRUE,NA,NA\nNA,TRUE,FALSE,2.0,b\n'
    assert (tmp_path / "table.csv").read_bytes() == expected.encode()


def test_apply_gives_the_references_usages_and_labels(study, tmp_path):
    assert command("apply", study / "out/reference.h5ad", study / "cells.h5ad", "-o", tmp_path, "-q") == (0, [])
    assert {path.name for path in tmp_path.iterdir()} == ALWAYS | {"reference.h5ad"}
    assert_allclose(table(tmp_path, "usages").iloc[:, 1:], table(study / "out", "usages").iloc[:, 1:], atol=1e-3)
    assert "lane" in table(tmp_path, "cells")
    described = ["label", "term", "term_pval_adj"]
    pd.testing.assert_frame_equal(table(tmp_path, "sets")[described], table(study / "out", "sets")[described])
    applied, original = (ad.read_h5ad(out / "reference.h5ad").uns["lamb"]["terms"] for out in (tmp_path, study / "out"))
    assert len(original)
    pd.testing.assert_frame_equal(applied, original)


def test_apply_follows_the_references_batches_unless_told_not_to(study, tmp_path):
    adata = ad.read_h5ad(study / "cells.h5ad")
    arguments = ("apply", study / "out/reference.h5ad", tmp_path / "cells.h5ad", "--no-h5ad", "-o")

    def applied(name, *options):
        adata.write_h5ad(tmp_path / "cells.h5ad")
        status, lines = command(*arguments, tmp_path / name, *options)
        assert status == 0
        return "\n".join(lines)

    said = applied("followed", "--groupby", "lane")
    assert "'lane' has the batches. --no-batch-key ignores them" in said
    assert "To keep them, run with --no-batch-key." in said
    adata.obs.loc[adata.obs_names[0], "lane"] = np.nan
    applied("ignored", "--no-batch-key")
    assert "unless you give --no-batch-key" in refusal(tmp_path, *arguments, tmp_path / "refused")
    del adata.obs["lane"]
    assert "lack the reference's 'lane'. For batches, give --batch-key." in applied("absent")
    assert table(tmp_path / "ignored", "usages").equals(table(tmp_path / "absent", "usages"))
    assert not table(tmp_path / "followed", "usages").equals(table(tmp_path / "absent", "usages"))


@pytest.mark.parametrize("key", ["lamb", "other"])
def test_apply_takes_gene_lists_and_an_input_with_a_result(study, tmp_path, key):
    status, lines = command("apply", study / "terms.gmt", study / "out/result.h5ad", "-o", tmp_path, "--key", key)
    assert status == 0
    assert any("has a result" in line for line in lines) == (key == "lamb")
    assert list(table(tmp_path, "usages")) == ["cell", 'α, "first"']
    assert len(lamb.get.sets(ad.read_h5ad(tmp_path / "result.h5ad"))) == (1 if key == "lamb" else 3)


def test_noise_gives_empty_tables_and_overwriting_removes_the_stale_files(tmp_path):
    noise = lamb.datasets.simulate(n_cells=300, n_genes=100, correlations=[], tau="high", rng=0)
    noise.obs["side"] = ["a", "b"] * 150
    noise.write_h5ad(tmp_path / "noise.h5ad")
    for name in ("reference.h5ad", "groups.csv", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    arguments = ("run", tmp_path / "noise.h5ad", "-o", tmp_path, "--groupby", "side")
    assert "--overwrite" in refusal(tmp_path, *arguments)
    assert command(*arguments, "--overwrite")[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == ALWAYS | {"noise.h5ad", "notes.txt"}
    assert table(tmp_path, "sets").empty
    assert table(tmp_path, "usages").shape == (300, 1)


def test_a_comparison_that_the_data_does_not_allow_keeps_the_search(study, tmp_path):
    adata = ad.read_h5ad(study / "cells.h5ad")
    adata.obs["mouse"] = adata.obs["lane"]
    adata.write_h5ad(tmp_path / "cells.h5ad")
    options = ("--groupby", "lane", "--sample-key", "mouse", "--no-h5ad", "-q")
    status, [line] = command("run", tmp_path / "cells.h5ad", "-o", tmp_path / "out", *options)
    assert status == 0
    assert line.startswith("lamb: warning: The tests between groups are left out.")
    report = parsed((tmp_path / "out/report.html").read_text(encoding="utf-8"))
    assert report.find("warning").text == line.replace("lamb: warning:", "lamb run")
    assert {path.name for path in (tmp_path / "out").iterdir()} & {"groups.csv", "result.h5ad", "sets.csv"} == {
        "sets.csv"
    }


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("run absent.h5ad -o new", "There is no 'absent.h5ad'"),
        ("run terms.gmt -o new", "not in a format"),
        ("run . -o new", "Did you mean 'cells.h5ad'?"),
        ("run out/reference.h5ad -o new", "lamb apply"),
        ("run cells.h5ad -o out", "--overwrite"),
        ("run cells.h5ad -o cells.h5ad/new", "is a file"),
        ("run out/result.h5ad -o out --overwrite", "is an input"),
        ("apply out/reference.h5ad cells.h5ad -o out --overwrite", "is an input"),
        ("apply out cells.h5ad -o new", "reference.h5ad"),
        ("apply cells.h5ad cells.h5ad -o new", "holds no result"),
        ("run cells.h5ad -o new/deep --groupby Side", "The --groupby column 'Side' is not in the input. Did you mean"),
        ("run cells.h5ad -o new --groupby tau", "400 different values"),
        ("run cells.h5ad -o new --groupby side --sample-key side", "one column"),
        ("run cells.h5ad -o new --batch-key lane x", "--batch-key column 'x'"),
        ("run cells.h5ad -o new --mask-obs side", "true or false"),
        ("run cells.h5ad -o new --gene-symbols x", "--gene-symbols column 'x'"),
        ("run cells.h5ad -o new --layer counts", "'counts'"),
        ("run cells.h5ad -o new --use-raw", "no .raw"),
        ("run cells.h5ad -o new --libraries absent.gmt", "There is no 'absent.gmt'"),
        ("run cells.h5ad -o new --metadata out/sets.csv", "names none of the input's cells"),
    ],
)
def test_bad_input_gets_one_line_before_any_search(study, monkeypatch, arguments, expected):
    monkeypatch.chdir(study)
    monkeypatch.setattr("lamb._adata.input.fitting.load_cells", None)
    assert expected in refusal(study, *arguments.split())


@pytest.mark.parametrize("arguments", ["", "run x", "run x -o y --n-jobs 0", "run x -o y --threshold nan"])
def test_bad_options_get_one_line(arguments, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments.split())
    [line] = capsys.readouterr().err.splitlines()
    assert line.endswith("--help`.")


def fill_the_disk():
    raise OSError(errno.ENOSPC, "write failed")


@pytest.mark.parametrize(
    ("mishap", "expected_status", "expected"),
    [
        (fill_the_disk, 1, os.strerror(errno.ENOSPC)),
        (lambda: signal.raise_signal(signal.SIGINT), 130, "stopped"),
        (lambda: signal.raise_signal(signal.SIGTERM), 143, "stopped"),
    ],
)
def test_a_mishap_in_the_last_file_leaves_the_earlier_run(study, monkeypatch, mishap, expected_status, expected):
    def write_half(_source, path):
        path.write_text("half")
        mishap()

    monkeypatch.setattr(reading.Input, "write", write_half)
    before = snapshot(study)
    # A test run in the background inherits an ignored Ctrl-C.
    earlier_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        status, [line] = command(
            "run", study / "cells.h5ad", "-o", study / "out", "--overwrite", "-q", "--max-rounds", 1
        )
    finally:
        signal.signal(signal.SIGINT, earlier_handler)
    assert status == expected_status
    assert expected in line
    assert snapshot(study) == before


FULL_DISK = """
import resource, sys
from pathlib import Path
import lamb
from lamb._cli import reading

for backed in (False, True):
    with reading.opened(Path(sys.argv[1]), backed) as source:
        for limit in (0, 20_000, 150_000):
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
            try:
                source.write(Path(sys.argv[2]))
            except OSError as error:
                print(error.errno)

for limit in (0, 20_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        lamb.io.write_reference(source.adata, Path(sys.argv[2]).with_name("reference.h5ad"))
    except OSError as error:
        print(error.errno)
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_hdf5_survives_writes_that_fail(study, tmp_path):
    arguments = [sys.executable, "-B", "-c", FULL_DISK, study / "out/result.h5ad", tmp_path / "copy.h5ad"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.split()) == (0, "", [str(errno.EFBIG)] * 8)
    assert [path.name for path in tmp_path.iterdir()] == ["copy.h5ad"]


def test_a_signal_waits_until_hdf5_has_closed_the_file(planted, tmp_path, monkeypatch):
    write = h5ad_writing._QuietFile.write

    def write_after_a_signal(file, data):
        signal.raise_signal(signal.SIGTERM)
        return write(file, data)

    monkeypatch.setattr(h5ad_writing._QuietFile, "write", write_after_a_signal)
    with stopping_cleanly(), pytest.raises(KeyboardInterrupt):
        reading.Input(planted).write(tmp_path / "cells.h5ad")
    assert ad.read_h5ad(tmp_path / "cells.h5ad").shape == planted.shape


def test_compile_calls_the_public_function(monkeypatch):
    calls = []
    monkeypatch.setattr(lamb, "compile_kernels", lambda: calls.append(1))
    assert command("compile")[0] == 0
    assert calls == [1]


def test_help_has_an_example_and_imports_no_drawing_library():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "lamb", "--help"], capture_output=True, check=True)
    assert b"lamb run cells.h5ad -o" in done.stdout
    # This holds for `import lamb` too, which comes first.
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert {"argparse", "lamb"} <= imported
    assert not {name.partition(".")[0] for name in imported} & {"matplotlib", "networkx", "scanpy"}
