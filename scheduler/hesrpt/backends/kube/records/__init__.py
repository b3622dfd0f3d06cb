"""API objects, trimmed to the few fields that the operator reads."""
