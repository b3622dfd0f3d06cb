"""What the cycle remembers between snapshots. Each object here alone writes its own state."""
