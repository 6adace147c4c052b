"""Conditional Bayes trees, whose cells hold a line or a histogram, their forests, and boosting."""
