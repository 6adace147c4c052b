"""Conditional Bayes trees: cells of the columns that hold a line or a histogram."""
