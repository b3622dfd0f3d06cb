"""`elastic.fit`, for a Lightning Trainer."""
