"""Find the coherent gene sets of 700 blood cells that ship with scanpy."""

import scanpy as sc

import lamb

adata = sc.datasets.pbmc68k_reduced()
lamb.tl.coherent_sets(adata, use_raw=True)  # X is scaled; .raw still has the zeros.

for name, genes in lamb.get.coherent_sets(adata).items():
    print(f"{name} ({len(genes)} genes): {', '.join(genes[:8])}")
