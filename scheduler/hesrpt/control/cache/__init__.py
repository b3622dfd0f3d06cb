"""What the cycle remembers between snapshots. A `Cache` has a `TrackedPool` for each pool, which
has a `TrackedJob` for each job. The other modules each keep one part of a job's or pool's state."""
