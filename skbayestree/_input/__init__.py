"""Users' tables, labels, weights and parameters, turned into checked numbers."""
