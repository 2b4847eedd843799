"""Take the README's picture of a report, with Chromium: PYTHONPATH=tutorials python docs/images/report.py

It needs LAMB_DATA, since the public download of these cells has no types.
"""

import subprocess
import tempfile
from pathlib import Path

import scanpy as sc
import studies
from PIL import Image

import lamb

#: To fit one picture, the opening is left out and the table is scrolled.
SHORTER = "<style>#steps, #overview, #key, #tree .note { display: none } .scrolls { max-height: 16rem }</style>"
#: A library of cell types alone would name the cell cycle and the interferon response after cell types too.
MARKERS = {
    "B cells": "MS4A1, CD79A, CD79B, TCL1A",
    "T cells": "CD3D, CD3E, IL7R, CD2",
    "Cytotoxic cells": "CCL5, GZMK, GZMA, KLRG1",
    "NK cells": "GNLY, GZMB, PRF1, FGFBP2",
    "Monocytes": "LYZ, FCN1, CST3, TYROBP",
    "CD14 monocytes": "CD14, S100A8, S100A12, VCAN",
    "CD16 monocytes": "FCGR3A, CDKN1C, MS4A7, HES4",
    "Dendritic cells": "FCER1A, CLEC10A, CD1C, ENHO",
    "Platelets": "PF4, GP9, ITGA2B, TUBB1",
    "Interferon response": "IFIT1, IFIT3, MX1, ISG15",
    "Cell cycle": "MKI67, TYMS, RRM2, BIRC5",
}

adata = studies.pbmc3k()
lamb.tl.coherent_sets(adata)
lamb.tl.annotate_sets(adata, libraries=MARKERS)
lamb.tl.call_cells(adata)
adata.obsm["root_usage"] = adata.obsm["lamb_usage"] ** 0.5
sc.tl.tsne(adata, use_rep="root_usage")

with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "report.html")
    shot = Path(folder, "report.png")
    lamb.io.write_report(adata, page, groupby="cell_type", title="PBMC 3k")
    page.write_text(page.read_text(encoding="utf-8").replace("</head>", SHORTER + "</head>"), encoding="utf-8")
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options += [f"--user-data-dir={folder}/profile", "--window-size=1200,1302", f"--screenshot={shot}"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)
    Image.open(shot).convert("RGB").save(Path(__file__).with_suffix(".png"), optimize=True)
