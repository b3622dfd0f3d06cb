"""Counts room: what each node has free, and what one pod of each job needs of it."""
