"""Offline questions: what traces would have gained, what curve a job has, what the paper says."""
