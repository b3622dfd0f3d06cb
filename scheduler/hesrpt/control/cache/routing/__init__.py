"""Chooses a pool for each job that names several. router.py explains how."""
