"""The tree and the forest for densities."""
