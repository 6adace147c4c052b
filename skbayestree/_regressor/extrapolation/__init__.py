"""What a prediction does beyond the training rows: along a column, and at later times."""
