"""Prometheus metrics, and the server for them and for the probes."""
