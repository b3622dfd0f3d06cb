"""What people are told: statuses, conditions, Events, forecasts and the log. These modules follow
the cycle as listeners, or read the cache after it, and never change a decision."""
