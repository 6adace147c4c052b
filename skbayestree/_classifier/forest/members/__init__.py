"""The part in which the paper's trees vote, each on its own cuts."""
