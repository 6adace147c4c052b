"""Rows to keys and cells back to intervals. It knows columns, not priors."""
