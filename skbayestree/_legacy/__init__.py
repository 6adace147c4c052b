"""What only old pickles need. The loader imports it, and nothing else does."""
