"""Values that are surprising given the rest of their rows."""
