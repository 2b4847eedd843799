"""Which sets subdivide the cells of which."""
