"""What every model does with columns: categories, calendars, text and screening."""
