"""The regressor, whose fitted state also serves the chain."""
