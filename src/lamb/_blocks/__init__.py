"""Detection as bits in blocks of cells, the kernels that read them, and the executors that run passes."""
