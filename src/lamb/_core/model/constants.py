"""The tuning constants of the model. docs/constants.md has their effects."""

# Depth terms

#: Overdispersed genes all depart from the model along one smooth curve in depth, which a cubic follows.
DEPTH_DEGREE = 3
#: A few hundred cells show no such curve, and each degree costs them power.
CELLS_PER_DEGREE = 200
