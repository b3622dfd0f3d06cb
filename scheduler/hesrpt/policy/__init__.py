"""Who gets how many replicas. Pure functions: no I/O and no clock."""
