"""What every model does with columns: categories, missing values, screening and duplicates."""
