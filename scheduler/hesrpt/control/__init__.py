"""The cycle that every backend runs: snapshot, account for work, decide, apply."""
