"""Reads the cluster: turns the cached objects into the snapshot that the cycle decides on."""
