"""Rows to the slots of lattice trees, which are cut from the marginal distributions, and back."""
