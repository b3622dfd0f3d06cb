"""Everything that the operator writes to the cluster: counts, statuses, Events and history."""
