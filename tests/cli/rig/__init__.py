"""Runs the commands and the API client in this process, against a cluster that is held in memory.

It shows what hesrpt sends and prints. What Kubernetes makes of that is tested in tests/e2e.
"""
