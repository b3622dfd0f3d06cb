"""A real control plane as plain processes, and the means to drive the operator against it."""
