"""The distribution of one column on its own, and how it is estimated."""
