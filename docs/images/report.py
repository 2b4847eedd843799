"""Take the README's picture of a report, with Chromium: PYTHONPATH=tutorials python docs/images/report.py

It needs LAMB_DATA, since the public download of these cells has no types.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import scanpy as sc
import studies
from PIL import Image

import lamb

#: To fit one picture, the opening is left out and the table is scrolled.
SHORTER = "<style>#steps, #overview, #key, #tree .note { display: none } .scrolls { max-height: 16rem }</style>"

adata = studies.pbmc3k()
lamb.tl.coherent_sets(adata)
lamb.tl.annotate_sets(adata, libraries=Path(os.environ["LAMB_DATA"], "genesets", "panglaodb_human.gmt"))
lamb.tl.call_cells(adata)
adata.obsm["root_usage"] = adata.obsm["lamb_usage"] ** 0.5
sc.tl.tsne(adata, use_rep="root_usage")

with tempfile.TemporaryDirectory() as folder:
    page = Path(folder, "report.html")
    shot = Path(folder, "report.png")
    lamb.io.write_report(adata, page, groupby="cell_type", title="PBMC 3k")
    page.write_text(page.read_text(encoding="utf-8").replace("</head>", SHORTER + "</head>"), encoding="utf-8")
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--host-resolver-rules=MAP * ~NOTFOUND"]
    options += [f"--user-data-dir={folder}/profile", "--window-size=1200,1362", f"--screenshot={shot}"]
    subprocess.run(["chromium", *options, page.as_uri()], check=True, capture_output=True)
    Image.open(shot).convert("RGB").save(Path(__file__).with_suffix(".png"), optimize=True)
