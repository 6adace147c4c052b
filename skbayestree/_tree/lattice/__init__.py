"""The paper's tree with unequal splits, over rows of slots whose base masses are given."""
