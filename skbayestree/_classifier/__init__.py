"""The tree and the forest for classes, and what both need."""
