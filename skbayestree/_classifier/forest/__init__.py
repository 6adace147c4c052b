"""The classifier forest: bins, growth, votes and stacking."""
