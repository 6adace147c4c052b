"""Bayes trees in which each cell chooses its own split."""
