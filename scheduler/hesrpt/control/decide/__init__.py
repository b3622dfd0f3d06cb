"""Who gets how many replicas, and why. Pure functions, with no state and no clock."""
