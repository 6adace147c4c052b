"""The part that follows slanted boundaries, by discriminant analysis."""
