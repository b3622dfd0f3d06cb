"""What the commands do in a cluster, with the user's own rights: submit, cancel, logs."""
