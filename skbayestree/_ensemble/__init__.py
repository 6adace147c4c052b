"""What both forests share: which rows are held out together, and stacking."""
