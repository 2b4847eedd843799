"""The tutorials' data: from the folder that LAMB_DATA names if it is set, or else from its public source.

Downloads need pooch, which keeps them in its cache.
"""

import functools
import gzip
import os
import tarfile
import warnings
import zipfile
from pathlib import Path

import anndata as ad
import pandas as pd
import scanpy as sc
from scipy import io, sparse
from sklearn.feature_extraction.text import CountVectorizer

PATIENTS = "1012 210A 314 328 329 371 419A 420B 475 556 707B 722B 870 916 997"
MARROWS = [f"AML{patient}-D0" for patient in PATIENTS.split()] + ["BM1", "BM2", "BM3"]
# The MERFISH genes that were imaged one at a time.
SEQUENTIAL = "Adcyap1 Cartpt Cck Crh Gal Gnrh1 Mbp Nnat Nts Oxt Penk Scg2 Sln Sst Tac1 Tac2 Th Trh Ucn3 Vgf"
# The two copies of Kang's study name the cell types differently. Both get these names.
BLOOD_CELLS = {
    "CD14 monocyte": ["CD14+ Monocytes", "CD14 Mono"],
    "CD16 monocyte": ["FCGR3A+ Monocytes", "CD16 Mono"],
    "dendritic": ["Dendritic cells", "DC"],
    "B": ["B cells", "B", "B Activated"],
    "CD4 T": ["CD4 T cells", "CD4 Naive T", "CD4 Memory T", "T activated"],
    "CD8 T": ["CD8 T cells", "CD8 T"],
    "NK": ["NK cells", "NK"],
}


def _study(n_rows):
    """Prefer the local copy, named like the function. Warn if a download has other rows than the tutorials had."""

    def decorate(download):
        @functools.wraps(download)
        def load():
            if folder := os.environ.get("LAMB_DATA"):
                return ad.read_h5ad(Path(folder) / f"{download.__name__}.h5ad")
            adata = download()
            if adata.n_obs != n_rows:
                warnings.warn(f"The tutorial had {n_rows:,} rows, and this has {adata.n_obs:,}.", stacklevel=2)
            adata.strings_to_categoricals()
            return adata

        return load

    return decorate


def _fetch(url, checksum=None):
    import pooch

    return pooch.retrieve(url, checksum, path=pooch.os_cache("lamb"))


@_study(2700)
def pbmc3k():
    """Blood cells of one donor, from 10x Genomics."""
    return sc.datasets.pbmc3k()


@_study(12_811)
def aml_vangalen():
    """Bone marrow of 15 patients at diagnosis and of 3 healthy donors (van Galen et al. 2019, GEO GSE116256)."""
    parts = []
    with tarfile.open(
        _fetch("https://ftp.ncbi.nlm.nih.gov/geo/series/GSE116nnn/GSE116256/suppl/GSE116256_RAW.tar")
    ) as tar:
        members = {name.partition("_")[2]: name for name in tar.getnames()}
        for sample in MARROWS:
            counts, labels = (
                pd.read_table(tar.extractfile(members[f"{sample}.{kind}.txt.gz"]), compression="gzip", index_col=0)
                for kind in ("dem", "anno")
            )
            labels = labels.loc[counts.columns]
            obs = pd.DataFrame({"cell_type": labels["CellType"], "malignant": labels["PredictionRefined"]})
            obs["donor"] = sample.removesuffix("-D0")
            obs["condition"] = "AML" if sample.startswith("AML") else "healthy"
            values = sparse.csr_matrix(counts.to_numpy("float32").T)
            parts.append(ad.AnnData(values, obs=obs, var=pd.DataFrame(index=counts.index)))
    return ad.concat(parts)


def kang():
    """Blood cells of 8 patients with lupus, with and without interferon beta (Kang et al. 2018, GEO GSE96583)."""
    if folder := os.environ.get("LAMB_DATA"):
        adata = ad.read_h5ad(Path(folder) / "kang_full.h5ad")
        adata.obs = adata.obs.join(pd.read_csv(Path(folder) / "kang_full_donors.csv", dtype=str).set_index("cell"))
    else:
        adata = _kang_from_geo()
    names = {given: name for name, spellings in BLOOD_CELLS.items() for given in spellings}
    adata.obs["cell_type"] = pd.Categorical(adata.obs["cell_type"].astype(object).map(names), list(BLOOD_CELLS))
    adata = adata[(adata.obs.pop("doublet") == "singlet") & adata.obs["cell_type"].notna()].copy()
    adata.strings_to_categoricals()
    return adata


def _kang_from_geo():
    series = "https://ftp.ncbi.nlm.nih.gov/geo/series/GSE96nnn/GSE96583/suppl/GSE96583"
    archive = _fetch(f"{series}_RAW.tar", "e5d41a3248a813f99d68fd5c9eb9773de7f46a83680a67f4a02d683b8955fe80")
    genes = _fetch(f"{series}_batch2.genes.tsv.gz", "93aa4e9b530ef9d6411ca129b416324c5cc1cc5a01a1fa6ed4f4a845480ed3ca")
    cells = _fetch(
        f"{series}_batch2.total.tsne.df.tsv.gz", "1d57e72e92ca8695250e88cc0f1c3fa8c0be1175d974f8b427c58f1274dc6c09"
    )
    symbols = ad.utils.make_index_unique(pd.Index(pd.read_table(genes, header=None)[1].to_numpy()))
    labels = pd.read_table(cells, dtype={"ind": str})
    labels = labels.rename(columns={"cell": "cell_type", "ind": "donor", "multiplets": "doublet"})
    labels.index = labels.index.str.replace(r"-11$", "-1", regex=True)  # A barcode of both runs has a second 1.
    runs = {"control": ("ctrl", "GSM2560248", "2.1"), "stimulated": ("stim", "GSM2560249", "2.2")}
    parts = {}
    with tarfile.open(archive) as tar:
        for condition, (code, sample, run) in runs.items():
            with gzip.open(tar.extractfile(f"{sample}_{run}.mtx.gz")) as matrix:
                counts = io.mmread(matrix)
            with gzip.open(tar.extractfile(f"{sample}_barcodes.tsv.gz"), "rt") as lines:
                barcodes = lines.read().split()
            obs = labels[labels["stim"] == code].loc[barcodes, ["cell_type", "donor", "doublet"]]
            values = sparse.csr_matrix(counts.T, dtype="float32")
            parts[condition] = ad.AnnData(values, obs=obs, var=pd.DataFrame(index=symbols))
    return ad.concat(parts, label="condition", index_unique="-")


@_study(11_162)
def merfish_hypothalamus():
    """Two MERFISH sections of a mouse's preoptic region (Moffitt et al. 2018), from squidpy's example data."""
    url = "https://exampledata.scverse.org/squidpy/merfish.h5ad"
    adata = ad.read_h5ad(_fetch(url, "371723d48413ba76aba49ccf7ea24867b1db940529216fe2902484f5c2a48904"))
    genes = ~adata.var_names.str.startswith("Blank") & (adata.var_names != "Fos")
    adata = adata[adata.obs["Bregma"].isin([21, 26]), genes]
    obs = pd.DataFrame({"cell_type": adata.obs["Cell_class"].astype(object).mask(lambda name: name == "Ambiguous")})
    obs["section"] = (adata.obs["Bregma"] / 100).astype(str)
    return ad.AnnData(adata.X.copy(), obs=obs, var=adata.var[[]], obsm={"spatial": adata.obsm["spatial"].copy()})


@_study(3639)
def dlpfc_151673():
    """A Visium section of human prefrontal cortex, with its authors' layers (Maynard et al. 2021)."""
    study = "https://raw.githubusercontent.com/LieberInstitute/HumanPilot/044446d6bd8fc154aa74f7be62ec67effb1ec376/10X"
    url = "https://spatial-dlpfc.s3.us-east-2.amazonaws.com/h5/151673_filtered_feature_bc_matrix.h5"
    counts = _fetch(url, "216e8010e1c313925afa0f174207da7c8947497c960e81b07edbd16176460413")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Variable names are not unique")
        adata = getattr(sc, "io", sc).read_10x_h5(counts)  # Newer versions of scanpy have moved it.
    adata.var = adata.var.rename_axis("symbol").reset_index().set_index("gene_ids")[["symbol"]]
    spots = pd.read_csv(_fetch(f"{study}/151673/tissue_positions_list.txt"), header=None, index_col=0)
    adata.obsm["spatial"] = spots.loc[adata.obs_names, [5, 4]].to_numpy(float)  # The pixel's column and row.
    layers = pd.read_table(_fetch(f"{study}/barcode_level_layer_map.tsv"), names=["spot", "section", "layer"])
    adata.obs["region"] = layers.query("section == 151673").set_index("spot")["layer"]
    return adata


@_study(729)
def shakespeare():
    """Counts of words in the scenes of Shakespeare's plays, from Elastic's sample data."""
    path = _fetch("https://download.elastic.co/demos/kibana/gettingstarted/shakespeare_6.0.json")
    lines = pd.read_json(path, lines=True, dtype={"line_number": str})
    lines["scene"] = lines["line_number"].str.extract(r"^(\d+\.\d+)\.")  # Only spoken lines have a number.
    scenes = lines.groupby(["play_name", "scene"])["text_entry"].agg(" ".join)
    words = CountVectorizer(token_pattern=r"[a-z]{3,}")
    counts = words.fit_transform(scenes)
    obs = pd.DataFrame({"play": scenes.index.get_level_values(0)}, index=scenes.index.map(" ".join))
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=words.get_feature_names_out()))


@_study(1892)
def lastfm():
    """How often listeners played artists on Last.fm (HetRec 2011, Cantador et al.; for non-commercial use)."""
    url = "https://files.grouplens.org/datasets/hetrec2011/hetrec2011-lastfm-2k.zip"
    with zipfile.ZipFile(_fetch(url, "6738f48195667ff03caaab4d32ca9a3133d8cc026b7c3cdaf6ce1010e913c59c")) as archive:
        plays = pd.read_table(archive.open("user_artists.dat"))
        names = pd.read_table(archive.open("artists.dat"), index_col="id", quoting=3, keep_default_na=False)["name"]
    row, listeners = plays["userID"].factorize()
    column, artists = plays["artistID"].factorize()
    counts = sparse.csr_matrix((plays["weight"], (row, column)))
    obs = pd.DataFrame(index=listeners.astype(str))
    var = pd.DataFrame(index=names.loc[artists].to_numpy())
    return ad.AnnData(counts, obs=obs, var=var)
