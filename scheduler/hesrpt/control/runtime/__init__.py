"""Runs the cycle in real time."""
