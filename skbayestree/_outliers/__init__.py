"""The outlier detector: lattice trees on a flat base that follows the rows it holds."""
