"""`elastic.train`, for a Hugging Face Trainer."""
