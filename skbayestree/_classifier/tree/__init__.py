"""The single classifier tree, and its order of columns."""
