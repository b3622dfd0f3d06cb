"""Whether counts land on the nodes, beside the pods that are there now."""
