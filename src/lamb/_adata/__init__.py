"""Reading and checking what is in an AnnData, and writing results to it."""
