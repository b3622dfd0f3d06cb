"""One small adapter for each kind of workload that can be resized."""
