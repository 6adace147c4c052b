"""The classifier forest: its bins, its rows and the stacking of the parts in its folders."""
