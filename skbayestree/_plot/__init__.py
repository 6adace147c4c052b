"""Displays in scikit-learn's style. They import matplotlib only when they draw."""
