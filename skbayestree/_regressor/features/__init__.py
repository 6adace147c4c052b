"""A table's columns as the numbers that the trees read."""
