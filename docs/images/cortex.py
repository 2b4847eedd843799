"""Draw the README's picture: PYTHONPATH=tutorials python docs/images/cortex.py"""

from pathlib import Path

import scanpy as sc
import studies
from matplotlib import pyplot as plt

import lamb

MARKERS = {
    "AQP4": "ENSG00000171885",
    "HPCAL1": "ENSG00000115756",
    "NEFH": "ENSG00000100285",
    "PCP4": "ENSG00000183036",
    "KRT17": "ENSG00000128422",
    "PLP1": "ENSG00000123560",
    "GAD1": "ENSG00000128683",
}

adata = studies.dlpfc_151673()
lamb.tl.coherent_sets(adata)
lamb.tl.spatial_sets(adata)
best_set = lamb.get.members(adata).sort_values("weight").groupby("gene")["set"].last()

figure, axes = plt.subplots(2, 4, figsize=(11.5, 4.8), layout="constrained")
layers, *panels = axes.flat
sc.pl.embedding(adata, "spatial", color="region", size=14, frameon=False, na_in_legend=False, ax=layers, show=False)
layers.set(aspect="equal", title="The study's layers")
layers.invert_yaxis()
for ax, (symbol, gene) in zip(panels, MARKERS.items(), strict=True):
    lamb.pl.spatial(adata, sets=[best_set[gene]], smoothed=True, ax=ax, show=False)
    ax.set_title(f"The set of {symbol}")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, bbox_inches="tight")
