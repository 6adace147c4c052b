"""Learning from the labels in which order to split the columns."""
