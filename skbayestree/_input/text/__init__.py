"""Text that spells numbers, dates and times."""
