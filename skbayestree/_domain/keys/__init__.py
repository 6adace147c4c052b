"""Rows to the keys of the paper's trees, by one axis for each column, and cells back to values."""
