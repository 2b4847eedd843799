"""Detection as packed bits: a block of cells, how a matrix is read into it, and its products with arrays."""
