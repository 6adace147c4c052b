"""The continuous part of a prediction: its components, and the mixture that joins them."""
