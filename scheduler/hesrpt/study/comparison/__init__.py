"""One set of jobs, replayed under several policies."""
