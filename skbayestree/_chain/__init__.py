"""The density of a whole table, as a chain of one conditional forest for each column."""
