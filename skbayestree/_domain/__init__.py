"""What each column holds, and the maps from rows to what the trees read. It knows no priors."""
