"""Finding sets: the test-and-update loop, and the methods that are built on it."""
