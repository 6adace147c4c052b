"""The exact posterior over bit strings. It knows bits and counts, not columns."""
