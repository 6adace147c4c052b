"""Summaries of the posterior, computed on demand from a tree and its domain."""
