"""Traces: what a batch system recorded of jobs that each ran at one width."""
